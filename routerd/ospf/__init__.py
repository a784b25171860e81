"""Putting links to sleep in a network that OSPF routes. `routerd.frr` does the talking to FRR."""
