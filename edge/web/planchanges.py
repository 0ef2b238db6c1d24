"""Saving the plan, with all that depends on it: takes, keys and pictures follow a router's or a floor's new name.

The new names are noted in the state file before the plan is written. `settle` then brings the other files in line,
and may be repeated, so a crash at any step loses nothing.
"""

import logging
from collections.abc import Mapping
from typing import Any

from edge.errors import InputError
from edge.hub.daemon import Hub
from edge.hub.intake.keys import rename_key
from edge.hub.replanning import find_renames, former_names
from edge.site import Site, site_from_dict
from edge.site.geometry import beyond
from edge.site.marks import SLACK_M
from edge.site.plan import Point
from edge.site.plantables import check_reach
from edge.site.sitefile import ON_THE_PLAN_M
from edge.survey import Recorder
from edge.text import check_name, fold, listed
from edge.web.planfiles import PlanFiles

log = logging.getLogger(__name__)


class PlanChanges:
    def __init__(self, hub: Hub, files: PlanFiles, recorder: Recorder) -> None:
        self._hub, self._files, self._recorder = hub, files, recorder
        self._settled = False

    def save(
        self, before: Site | None, data: Any, version: Any, routers: Mapping[str, str], floors: Mapping[str, str]
    ) -> None:
        """`routers` and `floors` give new names by old, as far as the editor knows them."""
        after, state = site_from_dict(data, self._files.path.name), self._hub.state
        check_reach(after, self._files.path.name)
        self._files.check_version(version)
        routers, floors = (
            {old: check_name(new, "name", addressable=False) for old, new in names.items()}
            for names in (routers, floors)
        )
        if before:
            self.settle(before)
            routers = find_renames(before, after, routers, state.current.renamed)
            floors = _floor_renames(before, after, floors)
            self._check_takes(before, after, floors)
            if (routers or floors) and self._recorder.recording:
                raise InputError("a take is being recorded; stop it before you rename routers or change floors")
        state.note(renamed=state.current.renamed | (routers if before else {}), renamed_floors=floors)
        state.write()
        self._files.save(after)
        self._settled = False
        self.settle(after)

    def settle(self, site: Site) -> None:
        """Bring the takes, pictures and keys in line with the new names that the state file has."""
        if self._settled:
            return
        state, keys = self._hub.state, self._hub.settings.keys
        floors = former_names(state.current.renamed_floors, [floor.name for floor in site.floors])
        if floors:
            self._recorder.folder.follow_floors(floors)
            self._files.follow_floors(floors)
        state.note(renamed_floors={})
        if routers := former_names(state.current.renamed, site.router_names):
            self._recorder.follow_renames(routers)
        for old, new in routers.items() if keys else ():
            try:
                rename_key(keys, old, new)  # type: ignore[arg-type]
            except (InputError, OSError) as error:  # The hub still lets the router in, under its former name.
                log.warning("the key of %r keeps that name: %s", old, error)
        self._settled = True

    def _check_takes(self, before: Site, after: Site, floors: Mapping[str, str]) -> None:
        """Refuse a plan that would leave a take's point or marks off its floor, which no fit could then read."""
        try:
            takes = self._recorder.folder.takes(before)
        except InputError:  # The survey is unreadable already, and this plan may repair it.
            return
        outlines = {floor.name: floor.outline for floor in after.floors}
        only = before.floors[0].name if before.floors else ""

        def is_off(xy: Point, floor: str, slack_m: float) -> bool:
            floor = floor or only
            outline = outlines.get(floors.get(floor, floor), None if after.floors and floor else after.outline)
            return outline is None or bool(beyond(outline, xy) > slack_m)

        stranded = [
            take["name"]
            for take in takes
            if (take["xy"] and is_off(take["xy"], take.get("floor", ""), ON_THE_PLAN_M))
            or any(is_off(mark["xy"], mark["floor"], SLACK_M) for mark in take.get("marks", ()))
        ]
        if stranded:
            raise InputError(f"{listed(stranded)} would lie off this plan; undo the change, or remove such takes first")


def _floor_renames(before: Site, after: Site, stated: Mapping[str, str]) -> dict[str, str]:
    """New names by old. The labels of a site's only floor name none, so "" stands for that."""
    old_names, names = [floor.name for floor in before.floors], [floor.name for floor in after.floors]
    steps = {old: new for old, new in stated.items() if new in names}
    for old in before.floors:
        for new in after.floors:
            fresh = new.name not in (*old_names, *steps.values())
            if fresh and old.name not in names and old.elevation == new.elevation:
                steps.setdefault(old.name, new.name)
    if len(old_names) < 2 <= len(names):
        only = old_names[0] if old_names else ""
        steps[""] = steps.get(only) or (only if only in names else names[after.ground])
    steps = {old: new for old, new in steps.items() if old != new}
    if taken := [old for old, new in steps.items() if fold(old) in map(fold, set(names) - {new})]:
        raise InputError(f"one floor gives up the name {taken[0]!r} and another takes it; save between the two changes")
    return steps
