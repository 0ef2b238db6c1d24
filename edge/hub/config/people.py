"""People, each with the names of their devices."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from edge.errors import InputError
from edge.text import check_name, fold, shown, suggest
from edge.text.sections import Section

MAX_PEOPLE = 500


class Person(NamedTuple):
    name: str
    devices: tuple[str, ...]


def read_person(table: Section) -> Person:
    """A `[[person]]`. A single device may be written without brackets."""
    name, devices = table.name(), table.required("devices", '["phone", "watch"]')
    return make_person(name, devices if isinstance(devices, list) else [devices], f"{table.where}: devices")


def make_person(name: str, devices: Sequence[object], where: str) -> Person:
    if not devices:
        raise InputError(f"{where}: {name!r} has no device; give at least one")
    names = [check_name(device, where) for device in devices]
    return Person(name, tuple({fold(device): device for device in names}.values()))


def check_people(people: Iterable[Person], source: str) -> tuple[Person, ...]:
    """The people, if they are not too many, and no name or device is there twice."""
    checked: dict[str, Person] = {}
    owners: dict[str, str] = {}
    for person in people:
        if fold(person.name) in checked:
            raise InputError(f"{source}: two people are named {person.name!r}; rename one")
        if len(checked) == MAX_PEOPLE:
            raise InputError(f"{source}: more than the limit of {MAX_PEOPLE} people; share them among several hubs")
        for device in person.devices:
            if (owner := owners.setdefault(fold(device), person.name)) != person.name:
                raise InputError(f"{source}: both {owner!r} and {person.name!r} have {device!r}; give it to one")
        checked[fold(person.name)] = person
    return tuple(checked.values())


def check_listed(people: Iterable[Person], devices: Collection[str]) -> None:
    """Refuse a person who has a device that is not among these."""
    known = set(map(fold, devices))
    for person in people:
        for device in person.devices:
            if fold(device) not in known:
                remedy = suggest(device, devices) if devices else "list the device first"
                raise InputError(f"person {person.name!r}: {shown(device)} is not a listed device; {remedy}")


def merge_people(
    given: Iterable[Person], chosen: Mapping[str, Sequence[str]], devices: Iterable[str]
) -> tuple[Person, ...]:
    """The `given` people, and then the `chosen` ones. Each of the `devices` goes to the first who names it."""
    unowned, people = {fold(name): name for name in devices}, dict[str, Person]()
    for name, own in (*given, *chosen.items()):
        if fold(name) not in people:
            people[fold(name)] = Person(name, tuple(unowned.pop(key) for key in map(fold, own) if key in unowned))
    return tuple(people.values())
