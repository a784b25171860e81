"""Bounds on what any file may hold."""

MAX_NUMBER = 1e15
MAX_DIGITS = 400
MAX_DEPTH = 64
"""Of nesting."""
MAX_ALIASED = 500_000
"""Values that YAML aliases may add."""
