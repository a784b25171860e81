"""Readers for networks, traffic and scenarios."""
