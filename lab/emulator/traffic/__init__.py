"""The packet generator, and the hosts in which people run their own programs."""
