"""Networks, traffic, scenarios, power models and results."""
