"""NumPy, imported at its first use. It is much of a daemon's start and memory, and plain routing needs none."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

__all__ = ["Bools", "Floats", "Ints", "np"]

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Floats: TypeAlias = NDArray[np.float64]
    Ints: TypeAlias = NDArray[np.intp]
    Bools: TypeAlias = NDArray[np.bool_]
else:

    class _Deferred:
        def __getattr__(self, name: str) -> Any:
            value = self.__dict__[name] = getattr(import_module("numpy"), name)
            return value

    np = _Deferred()
    Floats = Ints = Bools = Any
