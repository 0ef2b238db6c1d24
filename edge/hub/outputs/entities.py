"""The one table of what the hub retains on the broker, and of what each of those topics is in Home Assistant.

Home Assistant's recorder stores every change of a state or an attribute. So no entity reads positions, and figures that
change by themselves start disabled.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from edge.site import Site


class Entity(NamedTuple):
    kind: str  # Of what it tells: the hub, a router, a device, a person or a zone.
    leaf: str  # The last level of its topic.
    options: Mapping[str, Any]  # In Home Assistant's discovery. It is a sensor unless they say otherwise.
    needs: str = ""  # "zones" or "floors", if only a site with those has it.
    attributes: str = ""  # A template that makes its attributes from the payload.
    field: str = ""  # Of the topic's JSON, for one of several entities that share a topic.

    @property
    def key(self) -> str:
        return self.field or self.leaf


class Member(NamedTuple):
    """One thing that has entities. It is a device in Home Assistant."""

    kind: str
    name: str  # The hub has none.

    def topic(self, root: str, leaf: str) -> str:
        return f"{root}/{self.kind}/{self.level}/{leaf}" if self.name else f"{root}/{leaf}"

    @property
    def level(self) -> str:
        """The name in a topic. Only a zone's may hold `/`, `+` or `#`, which are written as in a URL."""
        if self.kind != "zone":
            return self.name
        return re.sub("[/+#]|%(?=2[FB35])", lambda match: f"%{ord(match[0]):X}", self.name)

    @classmethod
    def of(cls, topic: str) -> "Member":
        """Whose topic this is, of those under a site's root."""
        kind, level = topic.split("/")[2:4]
        return cls(kind, re.sub("%(2[FB35])", lambda it: chr(int(it[1], 16)), level) if kind == "zone" else level)


def _health(kind: str, **units: str) -> Iterator[Entity]:
    diagnostic = {"entity_category": "diagnostic"}
    problems = "{{ {'problems': value_json.problems | map(attribute='message') | list} | tojson }}"
    yield Entity(kind, "health", diagnostic | {"value_template": "{{ value_json.state }}"}, attributes=problems)
    for field, unit in units.items():
        figure = {
            "value_template": f"{{{{ (value_json.{field} * {100 if unit == '%' else 1}) | round }}}}",
            "unit_of_measurement": unit,
            "state_class": "measurement",
            "enabled_by_default": False,
        }
        yield Entity(kind, "health", diagnostic | figure, field=field)


def _whereabouts(kind: str) -> Iterator[Entity]:
    # `zone.home` counts a person by the tracker's `in_zones`, and not by its state.
    in_zones = "{{ {'in_zones': ['zone.home'] if value == 'home' else []} | tojson }}"
    yield Entity(kind, "presence", {"platform": "device_tracker", "name": None, "source_type": "router"}, "", in_zones)
    yield Entity(kind, "zone", {"icon": "mdi:floor-plan"}, "zones")
    yield Entity(kind, "floor", {"icon": "mdi:stairs"}, "floors")


# Home Assistant refuses a state of more than 255 characters.
_NAMES = {"icon": "mdi:account-multiple", "value_template": "{{ (value_json | join(', ') or 'nobody')[:255] }}"}
ENTITIES = (
    *_health("hub"),
    *_health("router", rate="frames/s", loss="%"),
    *_whereabouts("device"),
    *_whereabouts("person"),
    Entity("person", "confidence", {"icon": "mdi:target", "unit_of_measurement": "%"}, "zones"),
    Entity("person", "last_zone", {"icon": "mdi:history"}, "zones"),
    Entity("zone", "occupancy", {"platform": "binary_sensor", "device_class": "occupancy"}),
    Entity("zone", "count", {"icon": "mdi:counter", "unit_of_measurement": "people"}),
    Entity("zone", "people", _NAMES, attributes="{{ {'people': value_json} | tojson }}"),
)
WHEREABOUTS = ("device", "person", "zone")  # The kinds of which a blind hub knows nothing.


def entities_of(kind: str, site: Site | None = None) -> list[Entity]:
    """Those that this site has, or all that any could have."""
    has = {"": True, "zones": not site or bool(site.zones), "floors": not site or len(site.floors) > 1}
    return [entity for entity in ENTITIES if entity.kind == kind and has[entity.needs]]


def topic_filters(root: str) -> list[str]:
    """They match every entity's topic."""
    levels = ((entity.leaf,) if entity.kind == "hub" else (entity.kind, "+", entity.leaf) for entity in ENTITIES)
    return list(dict.fromkeys("/".join((root, *each)) for each in levels))
