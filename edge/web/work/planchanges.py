"""Saving the plan, with all that depends on it: takes, keys and pictures follow a router's or a floor's new name.

The new names are noted in the state file before the plan is written. `settle` then brings the other files in line,
and may be repeated, so a crash at any step loses nothing.
"""

import logging
from collections.abc import Collection, Mapping
from typing import Any

from edge.bin import Item
from edge.errors import InputError
from edge.hub.daemon import Hub
from edge.hub.locating.replanning import find_renames, former_names
from edge.hub.sources.nexmon.keys import rename_key
from edge.site import Site, read_site, site_from_dict
from edge.site.geometry import beyond
from edge.site.plan import Point
from edge.site.plantables import check_reach, reserved_names
from edge.site.sitefile import ON_THE_PLAN_M
from edge.site.takes.marks import SLACK_M
from edge.survey import Recorder
from edge.text import check_name, fold, listed
from edge.web.work.planfiles import PLAN, PlanFiles

log = logging.getLogger(__name__)

_SOURCE = "the plan"  # What messages call it, since the editor shows no file.


class PlanChanges:
    def __init__(self, hub: Hub, files: PlanFiles, recorder: Recorder) -> None:
        self._hub, self._files, self._recorder = hub, files, recorder
        self._settled = False

    def save(
        self,
        before: Site | None,
        data: Any,
        version: Any,
        routers: Mapping[str, str],
        floors: Mapping[str, str],
        removed: Collection[str] = (),
    ) -> None:
        """`routers` and `floors` give new names by old, and `removed` the floors that go, if the editor knows."""
        after = site_from_dict(data, _SOURCE)
        check_reach(after, _SOURCE)
        if self._files.holds(after) and (version != self._files.version() or not (floors or removed)):
            return  # The same request may come twice.
        self._files.check_version(version)
        if refused := [it for it in reserved_names(after) if not (before and it in reserved_names(before))]:
            raise InputError(refused[0])
        routers, floors = (
            {old: new and check_name(new, "name", addressable=False) for old, new in names.items()}
            for names in (routers, floors)
        )
        self._replace(before, after, routers, floors, removed)

    def restore(self, before: Site | None, item: Item) -> None:
        """Bring back a plan from the bin, as it was written. Routers that were renamed since get their names back."""
        after = read_site(item.path / PLAN)
        former = former_names(self._hub.state.current.renamed, before.router_names if before else ())
        routers = {now: old for old, now in former.items() if old in after.router_names}
        self._replace(before, after, routers, {}, (), item.read(PLAN))

    def settle(self, site: Site) -> None:
        """Bring the takes, pictures and keys in line with the new names that the state file has."""
        if self._settled:
            return
        state, keys = self._hub.state, self._hub.settings.keys
        floors = former_names(state.current.renamed_floors, _floor_names(site))
        if floors:
            self._recorder.folder.follow_floors(floors)
            self._files.follow_floors(floors)
        state.note(renamed_floors={})
        if routers := former_names(state.current.renamed, site.router_names):
            self._recorder.follow_renames(routers, site.router_names)
        for old, new in routers.items() if keys else ():
            try:
                rename_key(keys, old, new)  # type: ignore[arg-type]
            except (InputError, OSError) as error:  # The hub still lets the router in, under its former name.
                log.warning("the key of %r keeps that name: %s", old, error)
        self._settled = True

    def _replace(
        self,
        before: Site | None,
        after: Site,
        routers: Mapping[str, str],
        floors: Mapping[str, str],
        removed: Collection[str],
        content: bytes | None = None,
    ) -> None:
        state = self._hub.state
        if before:
            self.settle(before)
            routers = find_renames(before, after, routers, state.current.renamed)
            floors = _floor_renames(before, after, floors, removed)
            kept = {name for name in _floor_names(before) if floors.get(name, name) in _floor_names(after)}
            removed = set(_floor_names(before)) - (kept - set(removed))
            self._check_takes(before, after, floors, removed)
            if (routers or floors or removed) and self._recorder.recording:
                raise InputError("a take is being recorded; stop it before you rename routers or change floors")
            if _floor_names(before)[before.ground] in removed:
                removed.add("")
        state.commit(renamed={**state.current.renamed, **(routers if before else {})}, renamed_floors=floors)
        for name in removed:  # Or the next floor of that name would show the picture.
            self._files.remove_picture(name)
        self._files.save(after, content)
        self._settled = False
        self.settle(after)

    def _check_takes(self, before: Site, after: Site, floors: Mapping[str, str], removed: Collection[str]) -> None:
        """Refuse a plan that would leave a take's point or marks off its floor, which no fit could then read."""
        try:
            takes = self._recorder.folder.takes(before)
        except InputError:  # The survey is unreadable already, and this plan may repair it.
            return
        outlines = {name: storey.outline for name, storey in zip(_floor_names(after), after.storeys, strict=True)}
        old_names = _floor_names(before)

        def is_off(xy: Point, floor: str, slack_m: float) -> bool:
            floor = floor if floor in old_names else old_names[0]
            return floor in removed or bool(beyond(outlines[floors.get(floor, floor)], xy) > slack_m)

        stranded = [
            take["name"]
            for take in takes
            if (take["xy"] and is_off(take["xy"], take.get("floor", ""), ON_THE_PLAN_M))
            or any(is_off(mark["xy"], mark["floor"], SLACK_M) for mark in take.get("marks", ()))
        ]
        if stranded:
            raise InputError(f"{listed(stranded)} would lie off this plan; undo the change, or remove such takes first")


def _floor_names(site: Site) -> list[str]:
    """The names that pictures are filed under. A site without [[floor]] tables has the one floor ""."""
    return [floor.name for floor in site.floors] or [""]


def _floor_renames(before: Site, after: Site, stated: Mapping[str, str], removed: Collection[str]) -> dict[str, str]:
    """New names by old: those `stated`, and those of floors that lie where a vanished one lay."""
    old_names, names = _floor_names(before), _floor_names(after)
    steps = {old: new for old, new in stated.items() if new in names}
    for old, old_level in zip(old_names, before.elevations, strict=True):
        for new, level in zip(names, after.elevations, strict=True):
            fresh = new not in (*old_names, *steps.values())
            same_place = old_level == level or (not old and new == names[after.ground])
            if fresh and old not in (*names, *removed) and same_place:
                steps.setdefault(old, new)
    if len(old_names) < 2 <= len(names) and (only := old_names[0]) not in removed:  # Its labels name no floor.
        steps[""] = steps.get(only) or (only if only in names else names[after.ground])
    steps = {old: new for old, new in steps.items() if old != new}
    if taken := [old for old, new in steps.items() if fold(old) in map(fold, set(names) - {new})]:
        raise InputError(f"one floor gives up the name {taken[0]!r} and another takes it; save between the two changes")
    return steps
