"""The type of every NumPy array in the library."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
