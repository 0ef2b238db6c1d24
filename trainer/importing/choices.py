"""What the user says of a file, in place of the importer's guesses."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from edge.errors import InputError
from edge.text import fold, shown, suggest

Say = Callable[[str], None]  # Is told of each guess.


@dataclass(frozen=True)
class Choices:
    """Whatever is left empty is guessed. Names match in any letter case, and patterns may hold `*` and `?`."""

    columns: Mapping[str, str] = field(default_factory=dict)  # Headings by role. An empty one means there is none.
    receivers: tuple[str, ...] = ()  # Patterns of the only ones to keep.
    ignored: tuple[str, ...] = ()  # Patterns of columns, receivers and floors to leave out.
    unit: str = ""  # Of the coordinates.
    scale: str = ""  # Of the RSSI: "dbm", "unsigned" or "percent".
    no_reading: tuple[float, ...] | None = None  # The values that stand for "not heard".
    elevations: Mapping[str, float] = field(default_factory=dict)  # By floor.
    router_floors: Mapping[str, str] = field(default_factory=dict)  # By router.
    building: str | None = None
    device: int | None = None

    def ignores(self, name: str) -> bool:
        return matches(name, self.ignored)

    def keeps(self, receiver: str) -> bool:
        return not self.ignores(receiver) and (not self.receivers or matches(receiver, self.receivers))


def matches(name: str, patterns: Iterable[str]) -> bool:
    """A pattern that is the name itself matches too, whatever brackets it holds."""
    return any(fold(name) == fold(pattern) or fnmatchcase(fold(name), fold(pattern)) for pattern in patterns)


def find(name: str, names: Collection[str], noun: str, source: Path) -> int:
    """The index of a name that a flag gave."""
    for index, each in enumerate(names):
        if fold(each) == fold(name):
            return index
    raise InputError(f"{source}: has no {noun} {shown(name)}; {suggest(name, names)}")
