"""Algorithms that several schemes share. They know nothing of a running router."""
