"""Exact optima, as yardsticks for the schemes. No router may use them."""
