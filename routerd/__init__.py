"""The router: a core that does no I/O, and the daemon that runs it on Linux."""
