"""What the hub's topics hold. docs/mqtt.md describes them."""

import json
from collections.abc import Sequence
from functools import lru_cache

from edge.hub.household.people import Whereabouts
from edge.locate import Fix
from edge.site import Site
from edge.site.plan import RESERVED_NAMES
from edge.text import fold

NO_ZONE, AWAY = "elsewhere", "not_home"
NO_VALUE = "None"  # Home Assistant shows it as unknown.
_POSITION = (
    '{"device": %s, "time": %.6f, "x": %.3f, "y": %.3f, %s"var_x": %.6f, "cov_xy": %.6f, "var_y": %.6f, '
    '"zone": %s, "floor": %s, "inside": %.3f, "routers": %s, "vx": %.3f, "vy": %.3f, "moving": %.3f}'
)
_json = lru_cache(maxsize=2048)(json.dumps)  # For names, and tuples of them.


class Positions:
    """Fixes as JSON. Every fix passes here, so it fills in a template, which is several times as quick as `dumps`.

    On a site of several floors, `z` is the height at which devices are taken to be carried on theirs.
    """

    def __init__(self, site: Site | None) -> None:
        floors = zip(site.floor_names, site.elevations, strict=True) if site else ()
        self._z = {name: f'"z": {elevation + site.device_height:.3f}, ' for name, elevation in floors if site and name}

    def json(self, device: str, fix: Fix) -> str:
        return _POSITION % (
            *(_json(device), fix.time, fix.x, fix.y, self._z.get(fix.floor, ""), fix.var_x, fix.cov_xy, fix.var_y),
            *(_json(fix.zone), _json(fix.floor), fix.inside, _json(fix.routers), fix.vx, fix.vy, fix.moving),
        )


def as_state(place: str) -> str:
    """An earlier release let a zone or a floor have a name that means absence."""
    return f"{place} (a place)" if fold(place) in RESERVED_NAMES else place


def presence_states(home: bool, zone: str) -> dict[str, str]:
    """The zone goes first, for whoever acts on arrival."""
    return {"zone": (as_state(zone) or NO_ZONE) if home else AWAY, "presence": "home" if home else AWAY}


def person_states(person: Whereabouts) -> dict[str, str]:
    """The confidence goes first, for whoever checks it when the zone changes."""
    return {
        "confidence": NO_VALUE if person.confidence is None else str(round(100 * person.confidence)),
        "floor": (as_state(person.floor) or NO_ZONE) if person.home else AWAY,
        "last_zone": as_state(person.last_zone) or NO_VALUE,
        **presence_states(bool(person.home), person.zone),
    }


def zone_states(people: Sequence[str]) -> dict[str, str]:
    return {"people": json.dumps(people), "count": str(len(people)), "occupancy": "ON" if people else "OFF"}
