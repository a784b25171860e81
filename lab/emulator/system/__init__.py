"""Namespaces, processes and processors."""
