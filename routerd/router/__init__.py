"""Joins the layers: the router itself, when it plans, what it advertises and what it shows."""
