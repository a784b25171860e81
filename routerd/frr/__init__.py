"""Talks to FRR's ospfd, for `igp: frr`."""
