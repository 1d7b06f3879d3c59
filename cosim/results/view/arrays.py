"""The numbers of a page, packed. The page inflates them with the browser's own DecompressionStream."""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_RESOLUTION = 1e-5  # of an array's range; far finer than a screen


class Arrays:
    def __init__(self) -> None:
        self._packed: list[bytes] = []

    def add(self, values: ArrayLike, *, exact: bool = False) -> dict[str, int]:
        """What the page replaces by the array. It is in single precision, unless that would show."""
        self._packed.append(pack(values, exact=exact))
        return {"$array": len(self._packed) - 1}

    @property
    def size(self) -> int:
        return sum(map(len, self._packed))

    def truncate(self, count: int) -> None:
        del self._packed[count:]

    def __len__(self) -> int:
        return len(self._packed)

    def for_json(self) -> list[str]:
        return [base64.b64encode(packed).decode() for packed in self._packed]


def pack(values: ArrayLike, *, exact: bool) -> bytes:
    """The size of a value, then the first bytes of all values, then the second, and so on, which deflates best."""
    double = np.asarray(values, dtype="<f8").ravel()
    finite = double[np.isfinite(double)]
    with np.errstate(all="ignore"):
        error = np.abs(finite.astype("<f4") - finite).max(initial=0.0)
        allowed = 0.0 if exact or not len(finite) else _RESOLUTION * np.ptp(finite)
        chosen: Any = double.astype("<f4") if error <= allowed else double
    planes = np.ascontiguousarray(chosen).view(np.uint8).reshape(-1, chosen.itemsize).T
    return zlib.compress(bytes([chosen.itemsize]) + planes.tobytes(), 3)
