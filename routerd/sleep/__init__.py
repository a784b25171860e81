"""Putting links to sleep and waking them."""
