"""Type aliases."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: An array, ``Signals``, or an MNE ``Raw``, ``Epochs`` or ``Evoked``.
SignalsLike: TypeAlias = Any

#: Called with the share of the work that is done.
Reporter: TypeAlias = Callable[[float], object]
Progress: TypeAlias = bool | Reporter

#: The options that made a result, as values that JSON can hold.
Settings: TypeAlias = dict[str, Any]
