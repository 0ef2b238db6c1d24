"""Checked values from the tables of a TOML file."""

import math
from collections.abc import Collection
from typing import Any

from edge.errors import InputError
from edge.text import check_keys, check_name, keyword, shown

MAX_COORDINATE_M = 10_000  # Models compute in float32, which resolves a millimetre up to here.


class Section:
    """One table of the file. Each method gives a checked value, or refuses it by its place."""

    def __init__(self, table: Any, keys: Collection[str], where: str) -> None:
        self.where = where
        self.values = {key: value for key, value in check_keys(table, keys, where).items() if value is not None}

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.where}: {key}: {problem}")

    def required(self, key: str, example: str) -> Any:
        if key not in self.values:
            raise InputError(f"{self.where}: {key} is missing; add a line like {key} = {example}")
        return self.values[key]

    def name(self, addressable: bool = True) -> str:
        return check_name(self.required("name", '"hall"'), f"{self.where}: name", addressable)

    def number(self, key: str, low: float, high: float, default: Any, unit: str = "metres") -> Any:
        if key not in self.values:
            return default
        number = self._number(key, self.values[key])
        if not low <= number <= high:
            raise self.error(key, f"{number:g} is out of range; give {unit}, from {low:g} to {high:g}")
        return number

    def point(self, key: str, value: Any, *forms: str) -> Any:
        if not isinstance(value, list | tuple) or len(value) not in [form.count(",") + 1 for form in forms]:
            raise self.error(key, f"{shown(value)} is not {' or '.join(forms)}; give metres, with decimal points")
        point = tuple(self._number(key, coordinate) for coordinate in value)
        if max(map(abs, point)) > MAX_COORDINATE_M:
            raise self.error(key, f"{shown(value)} is over {MAX_COORDINATE_M} m away; give metres from a near corner")
        return point

    def _number(self, key: str, value: Any) -> float:
        try:
            number = float(value.replace(",", ".") if isinstance(value, str) else value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if isinstance(value, bool) or not math.isfinite(number):
            raise self.error(key, f"{shown(value)} is not a number; write it like 2.5, with no unit")
        return number


def check_format(data: Any, source: str, known: int) -> None:
    """Refuse an unknown version of a file's format. Do so first, since a newer one may have keys that look misspelt."""
    for key, version in data.items() if isinstance(data, dict) else ():
        if keyword(str(key)) == "format" and version not in (*range(1, known + 1), None):
            remedy = "upgrade csiloc" if isinstance(version, int) and version > known else f"write format = {known}"
            raise InputError(f"{source}: format: is {shown(version)}, but this csiloc reads format {known}; {remedy}")
