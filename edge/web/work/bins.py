"""The bins of a site's takes, pictures, plans and models, as the one that the page shows."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

from edge.bin import Bin, Item
from edge.errors import InputError


class Bins:
    def __init__(self) -> None:
        self._kinds: dict[str, tuple[Bin, Callable[[Item], Any]]] = {}

    def __iter__(self) -> Iterator[Bin]:
        return (bin for bin, _ in self._kinds.values())

    def add(self, bin: Bin, restore: Callable[[Item], Any]) -> None:
        """`restore(item)` puts it back in use, after it has binned whatever that replaces."""
        self._kinds[bin.kind] = bin, restore

    def describe(self) -> list[dict[str, Any]]:
        """The items of each kind, with the newest first."""
        keys = ("id", "kind", "name", "why", "time", "size")
        return [{key: getattr(item, key) for key in keys} for bin in self for item in bin.items()]

    def restore(self, id: str) -> None:
        bin, restore = self._holder(id)
        restore(item := bin.get(id))
        bin.drop(item)

    def delete(self, id: str | None, kinds: Collection[str] | None = None) -> None:
        """Delete one item for good, or else all of these kinds, or else everything."""
        for bin in self:
            for item in bin.items() if kinds is None or bin.kind in kinds else ():
                if id in (None, item.id):
                    bin.drop(item)

    def _holder(self, id: str) -> tuple[Bin, Callable[[Item], Any]]:
        if not (holder := self._kinds.get(id.partition("-")[0])):
            raise InputError("that is no item of the bin; choose one of those listed")
        return holder
