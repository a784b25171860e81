"""The virtual-time back end."""
