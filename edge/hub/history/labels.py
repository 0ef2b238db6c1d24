"""Whose a spot is. Names are compared as everywhere, without letter case."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from edge.errors import InputError
from edge.hub.config.settings import Settings
from edge.text import fold, shown, suggest


class Label(NamedTuple):
    """All that a spot has besides its numbers."""

    key: int  # The device's.
    device: str
    person: str  # Empty for a device of nobody's.
    carried: bool  # Whether that person was where this device was.
    zone: str
    floor: str


Selection = Callable[[Label], bool]


def followed(person: str | None, device: str | None) -> Selection:
    """What shows where a device was, or a person, or with neither any person."""
    if device:
        return lambda label: _same(label.device, device)
    return lambda label: label.carried and (not person or _same(label.person, person))


def belonging(person: str | None, device: str | None, settings: Settings) -> Selection:
    """All that is a device's, or a person's, or with neither anybody's.

    A person's includes that of their devices under any name, unless it was stored as another listed person's.
    """
    if not (person or device):
        return lambda label: True
    listed = listed_labels(settings)
    keys = {it.key for it in listed if _same(it.person, person) or _same(it.device, device)}
    others = {name for name, _ in settings.people} if person else ()
    return lambda it: (
        _same(it.person, person) or _same(it.device, device) or (it.key in keys and it.person not in others)
    )


def listed_labels(settings: Settings) -> list[Label]:
    """One for each listed device, with no place."""
    owners = {device: name for name, devices in settings.people for device in devices}
    return [Label(it.mac, it.name, owners.get(it.name, ""), False, "", "") for it in settings.devices]


def check_known(person: str | None, device: str | None, labels: Collection[Label]) -> None:
    """Refuse a name that none of the labels has, so that a slip is not taken for an empty history."""
    for kind, name in {"person": person, "device": device}.items():
        known = sorted({getattr(label, kind) for label in labels} - {""})
        if name is not None and not any(_same(each, name) for each in known):
            remedy = suggest(name, known) if known else "there is none"
            raise InputError(f"no {kind} {shown(name)} is listed or in the history; {remedy}")


def new_names(before: Settings, after: Settings) -> dict[str, str]:
    """Of people, by their old names. One was renamed if, in one step, a new name took over a device from a lost one."""
    old, new = ({it.key: it.person for it in listed_labels(each) if it.person} for each in (before, after))
    lost, fresh = dict(before.people).keys() - dict(after.people), dict(after.people).keys() - dict(before.people)
    return {old[key]: new[key] for key in old.keys() & new.keys() if old[key] in lost and new[key] in fresh}


def _same(name: str, wanted: str | None) -> bool:
    return bool(name and wanted and fold(name) == fold(wanted))
