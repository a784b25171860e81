"""Schemes decide how to forward and which links may sleep."""
