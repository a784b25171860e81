"""Experiments on either back end."""
