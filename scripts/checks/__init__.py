"""Exhaustive checks of the handshakes: one module each."""
