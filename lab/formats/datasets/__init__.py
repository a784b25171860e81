"""The formats of public data sets, each of which has both networks and traffic."""
