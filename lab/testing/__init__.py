"""The pytest plugin. Installing routerd installs it; tests ask for its `routerlab` fixture and import nothing."""

__all__: list[str] = []
