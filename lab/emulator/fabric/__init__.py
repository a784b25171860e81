"""The wires of a lab: its namespaces, links, capacities, delays and faults."""
