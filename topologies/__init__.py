"""Bundled networks and example scenarios."""
