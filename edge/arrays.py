"""Names for arrays by what they hold, and bases for tables of them. Docstrings give the axes and units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Float: TypeAlias = NDArray[np.floating]
Complex: TypeAlias = NDArray[np.complexfloating]
Int: TypeAlias = NDArray[np.integer]
Bool: TypeAlias = NDArray[np.bool]
Real: TypeAlias = NDArray[np.floating | np.integer]
Bytes: TypeAlias = NDArray[np.uint8]
Rows: TypeAlias = Int  # [device]: distinct rows of a `PerDevice`.
Named: TypeAlias = dict[str, NDArray[Any]]  # Of any types, as a network's inputs are.
Scalar = TypeVar("Scalar", bound=np.generic)  # For a function whose result has the type of its argument.


@dataclass(frozen=True)
class Table:
    """Arrays that share their first axis. Fields that are not arrays describe every row."""

    def __len__(self) -> int:
        for value in vars(self).values():
            if type(value) is np.ndarray:
                return len(value)
        return 0

    def __getitem__(self, rows: Any) -> Self:
        return self._of({name: v[rows] if type(v) is np.ndarray else v for name, v in vars(self).items()})

    def put(self, rows: Any, other: Self) -> None:
        """Overwrite some rows with those of another table."""
        for name, values in vars(self).items():
            if type(values) is np.ndarray:
                values[rows] = getattr(other, name)

    def grown(self, size: int) -> Self:
        """This table if it has so many rows, or else a copy that has. The new rows repeat the first."""
        return self if len(self) >= size else self[np.arange(size) * (np.arange(size) < len(self))]

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of one or more tables, in order."""
        if len(parts) == 1:
            return parts[0]
        fields = vars(parts[0]).copy()
        for name, value in fields.items():
            if type(value) is np.ndarray:
                fields[name] = np.concatenate([getattr(part, name) for part in parts])
        return parts[0]._of(fields)

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> Self:
        """Skips a frozen class's `__init__`, which costs more than slicing the few rows that the hub has at a time."""
        table = object.__new__(cls)
        vars(table).update(fields)
        return table


class PerDevice:
    """State for each device, as rows of arrays, so that one call serves all the devices of a cycle.

    A subclass makes each of its arrays with `column`.
    """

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
