"""The `routerd` command: one router, driven by asyncio."""
