"""Arrays of a network that may grow."""

from typing import TYPE_CHECKING, Any, TypeVar, cast

from routerd.model.arrays import np

if TYPE_CHECKING:
    from numpy.typing import NDArray

_Array = TypeVar("_Array", bound="NDArray[Any]")


def widened(array: _Array, shape: tuple[int, ...]) -> _Array:
    """Figures by router or link, with zeros for those that the network has gained since."""
    if array.shape == shape:
        return array
    return cast(_Array, np.pad(array, [(0, new - old) for old, new in zip(array.shape, shape, strict=True)]))
