"""How a plan may change under a fitted model. Names and zones take effect at once; all else needs another fit."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from edge.errors import InputError
from edge.locate import Model
from edge.site import Site, site_to_dict
from edge.text import fold

# Two plans' floors whose elevations differ by less are one floor, measured again. It is well below the height of
# a storey.
SAME_FLOOR_M = 0.5
SAME_PLACE_M = 0.5  # A router that has moved less has only been measured again.
_NEEDS_NO_FIT = ("format", "name", "zone")
_IN_WORDS = {"material": "outer walls", "device_height": "device height", "radio": "channel", "height": "ceiling"}


def former_names(renamed: Mapping[str, str], present: Collection[str]) -> dict[str, str]:
    """The present name for each name that one of the `present` used to have. `renamed` has each single step."""
    former = {}
    for old in renamed.keys() - set(present):
        name = old
        for _ in renamed:  # The steps may form a loop.
            name = name if name in present else renamed.get(name, name)
        if name in present:
            former[old] = name
    return former


def find_renames(before: Site, after: Site, stated: Mapping[str, str], renamed: Mapping[str, str]) -> dict[str, str]:
    """New names by old: those `stated`, and those of routers that stand exactly where a vanished one stood.

    An installed router, and the model, may still use a former name. So no other router may take it.
    """
    steps = {old: new for old, new in stated.items() if old in before.router_names and new in after.router_names}
    for old in before.routers:
        for new in after.routers:
            fresh = new.name not in (*before.router_names, *steps.values())
            vanished = old.name not in (*after.router_names, *steps)
            if fresh and vanished and old.position and (old.position, old.floor) == (new.position, new.floor):
                steps[old.name] = new.name
    owners = {name: name for name in before.router_names} | former_names(renamed, before.router_names)
    for used, owner in owners.items():
        present = steps.get(owner, owner)
        for name in after.router_names:
            if fold(name) == fold(used) and name != present and present in after.router_names:
                raise InputError(f"{name!r} was the name of {present!r}, which may still answer to it; choose another")
    return {old: new for old, new in steps.items() if old != new}


def on_plan(model: Model, plan: Site | None, former: Mapping[str, str]) -> Model:
    """The model with the plan's zones, and with its names for the site, the routers and the floors."""
    if not plan:
        return model
    site = model.site
    matched = {  # For each of the plan's floors, the model's.
        theirs: own
        for own, elevation in enumerate(site.elevations)
        for theirs, other in enumerate(plan.elevations)
        if abs(elevation - other) < SAME_FLOOR_M
    }
    if site.floors and plan.floors:
        site = _with_floor_names(site, {site.floors[own].name: plan.floors[k].name for k, own in matched.items()})
    zones = tuple(
        replace(zone, floor=site.floors[own].name if site.floors else None)
        for zone in plan.zones
        if (own := matched.get(plan.floor_index(zone.floor))) is not None
    )
    routers = tuple(replace(router, name=former.get(router.name, router.name)) for router in site.routers)
    site = replace(site, name=plan.name, zones=zones, routers=routers)
    return model if site == model.site else replace(model, card=replace(model.card, site=site))


def why_fit_is_due(fitted: Site, plan: Site | None) -> str | None:
    """Why the model needs another fit, or None. `fitted` is its site as `on_plan` gives it."""
    before, now = _physical(fitted), _physical(plan or fitted)
    changed = [_IN_WORDS.get(key, key) for key in before | now if before.get(key) != now.get(key)]
    return f"the model was fitted to another plan (changed: {', '.join(changed)}); fit again" if changed else None


def same_building(one: Site, other: Site) -> bool:
    """Whether two plans are of one site: they share two of its name, its outline and most of its routers' places.

    So it may have been renamed, or redrawn, or had its routers moved. A name alone says little, since many are "home".
    """
    ours, theirs = ([router.position[:2] for router in site.routers if router.position] for site in (one, other))
    stayed = sum(any(math.dist(place, it) <= SAME_PLACE_M for it in theirs) for place in ours)
    return (one.name == other.name) + (one.outline == other.outline) + (2 * stayed > min(len(ours), len(theirs))) >= 2


def _physical(site: Site) -> dict[str, Any]:
    """The parts of a plan that a model depends on."""
    data = site_to_dict(replace(site, routers=tuple(sorted(site.routers, key=lambda router: router.name))))
    return {key: value for key, value in data.items() if key not in _NEEDS_NO_FIT}


def _with_floor_names(site: Site, renamed: Mapping[str, str]) -> Site:
    names = {floor.name: renamed.get(floor.name, floor.name) for floor in site.floors}
    if len(set(names.values())) < len(names):
        return site
    parts: dict[str, Any] = {
        kind: tuple(replace(part, floor=names[part.floor]) for part in getattr(site, kind))
        for kind in ("routers", "walls", "obstacles", "zones")
    }
    floors = tuple(replace(floor, name=names[floor.name]) for floor in site.floors)
    stairs = tuple(replace(each, floors=(names[each.floors[0]], names[each.floors[1]])) for each in site.stairs)
    return replace(site, floors=floors, stairs=stairs, **parts)
