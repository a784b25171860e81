"""The routers' logs: reading, merging, filtering and printing them."""
