"""Routes, interfaces, counters and sockets: the only code that talks to the kernel."""
