"""State that is kept for each device, as rows of arrays, so that one call serves all the devices of a cycle."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from edge.arrays import Int

Rows: TypeAlias = Int  # [device]: distinct rows.


class PerDevice:
    """A subclass makes each of its arrays with `column`."""

    def column(self, name: str, blank: Any, shape: tuple[int, ...] = (), dtype: Any = np.float32) -> NDArray[Any]:
        """The attribute `name`: an array [device, ...] in which each new device has the value `blank`."""
        vars(self).setdefault("_blanks", {})[name] = blank
        return np.zeros((0, *shape), dtype)

    def clear(self, row: int) -> None:
        """Make a row ready for a new device."""
        for name, blank in vars(self).get("_blanks", {}).items():
            values = getattr(self, name)
            if row >= len(values):
                values, before = np.zeros((row + 1 + row // 2, *values.shape[1:]), values.dtype), values
                values[: len(before)] = before
                setattr(self, name, values)
            values[row] = blank
