"""The `routerlab` command."""
