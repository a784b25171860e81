"""The two ways in which the lab refuses or gives up. Each carries one message, fit to show as it is."""

from routerd.config.errors import BadInput, quoted, suggestion

__all__ = ["BadInput", "LabFailure", "quoted", "suggestion"]


class LabFailure(RuntimeError):
    """The input was good, but the lab could not run it. Exit status 1."""
