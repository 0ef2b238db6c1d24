"""Home Assistant's MQTT discovery: one of its devices for the hub, each router and each tracked device.

Its recorder stores every change of a state or attribute, so no entity reads positions, and figures that change by
themselves start disabled.
"""

import hashlib
import json
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from edge import __version__


def config_topic(prefix: str, site: str, kind: str, name: str) -> str:
    """`kind` is hub, router or device. The hub has no name."""
    return f"{prefix}/device/{_identifier(site, kind, name)}/config"


def config(site: str, kind: str, name: str, zones: bool, floors: bool = False, lost: Iterable[str] = ()) -> str:
    """The discovery message. `zones` says whether the site has any, and `floors` whether it has several.

    Home Assistant keeps a sensor that is merely left out. One that is `lost` has only its platform, which removes it.
    """
    root, identifier = f"csiloc/{site}", _identifier(site, kind, name)
    device = {"identifiers": [identifier], "name": f"{site} {name or kind}", "model": f"csiloc {kind}"}
    if kind == "device":
        components = _tracker(f"{root}/device/{name}", zones, floors)
    elif kind == "router":
        components = _health(f"{root}/router/{name}/health", rate="frames/s", loss="%")
    else:
        components = _health(f"{root}/health")
    components = {key: part | {"unique_id": f"{identifier}_{key}"} for key, part in components.items()}
    return json.dumps(
        {
            "device": device,
            "origin": {"name": "csiloc", "sw_version": __version__},
            **_availability(root, kind),
            "qos": 1,
            "components": components | {key: {"platform": "sensor"} for key in lost},
        }
    )


def _availability(root: str, kind: str) -> dict[str, Any]:
    """A blind hub does not know where a device is, but still knows its own health and the routers'."""
    if kind != "device":
        return {"availability_topic": f"{root}/status"}
    sees = "{{ 'offline' if value_json is not defined or value_json.get('blind') else 'online' }}"
    topics = [{"topic": f"{root}/status"}, {"topic": f"{root}/health", "value_template": sees}]
    return {"availability": topics, "availability_mode": "all"}


def _tracker(topic: str, zones: bool, floors: bool) -> dict[str, dict[str, Any]]:
    presence = {
        "platform": "device_tracker",
        "name": None,
        "state_topic": f"{topic}/presence",
        "source_type": "router",
        "json_attributes_topic": f"{topic}/presence",  # `zone.home` counts a person by `in_zones`, not by the state.
        "json_attributes_template": "{{ {'in_zones': ['zone.home'] if value == 'home' else []} | tojson }}",
    }
    return {"presence": presence} | {
        key: {"platform": "sensor", "name": key.capitalize(), "state_topic": f"{topic}/{key}", "icon": icon}
        for key, icon, wanted in (("zone", "mdi:floor-plan", zones), ("floor", "mdi:stairs", floors))
        if wanted
    }


def _health(topic: str, **units: str) -> dict[str, dict[str, Any]]:
    sensor = {"platform": "sensor", "state_topic": topic, "entity_category": "diagnostic"}
    problems = "{{ {'problems': value_json.problems | map(attribute='message') | list} | tojson }}"
    health = {
        "name": "Health",
        "value_template": "{{ value_json.state }}",
        "json_attributes_topic": topic,
        "json_attributes_template": problems,
    }
    figures = {
        key: {
            "name": key.capitalize(),
            "value_template": f"{{{{ (value_json.{key} * {100 if unit == '%' else 1}) | round }}}}",
            "unit_of_measurement": unit,
            "state_class": "measurement",
            "enabled_by_default": False,
        }
        for key, unit in units.items()
    }
    return {key: sensor | part for key, part in ({"health": health} | figures).items()}


def _identifier(*names: str) -> str:
    """Readable, of the characters that Home Assistant allows, and different for any different names."""
    whole = "/".join(names)
    plain = unicodedata.normalize("NFKD", whole).encode("ascii", "ignore").decode().lower()
    return "_".join(["csiloc", *re.findall("[a-z0-9]+", plain), hashlib.sha256(whole.encode()).hexdigest()[:10]])
