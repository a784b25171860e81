"""The lab: runs routers on Mininet or in virtual time, and judges them from outside.

What this module exports is the public API. `Lab` is imported on first use, so that commands and pytest start quickly.
"""

from typing import TYPE_CHECKING

from lab.errors import BadInput, LabFailure

if TYPE_CHECKING:
    from lab.experiment.lab import Lab, SafetyViolation

__all__ = ["BadInput", "Lab", "LabFailure", "SafetyViolation"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from lab.experiment import lab

    return getattr(lab, name)
