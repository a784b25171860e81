"""The Mininet back end and its packet generator."""
