"""The `routerd` command: configuration, the asyncio driver, the control socket and the log."""
