"""Home Assistant's MQTT discovery: one of its devices for the hub, and for each router, device, person and zone."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from edge import __version__
from edge.hub.outputs.entities import WHEREABOUTS, Entity, Member


def config_topic(prefix: str, site: str, member: Member) -> str:
    return f"{prefix}/device/{_identifier(site, *member)}/config"


def config(site: str, member: Member, entities: Iterable[Entity], lost: Iterable[Entity] = ()) -> str:
    """The discovery message.

    Home Assistant keeps an entity that is merely left out. One that is `lost` has only its platform, which removes it.
    """
    root, identifier = f"csiloc/{site}", _identifier(site, *member)
    components = {
        entity.key: _component(entity, member.topic(root, entity.leaf)) | {"unique_id": f"{identifier}_{entity.key}"}
        for entity in entities
    }
    name, model = f"{site} {member.name or member.kind}", f"csiloc {member.kind}"
    return json.dumps(
        {
            "device": {"identifiers": [identifier], "name": name, "model": model},
            "origin": {"name": "csiloc", "sw_version": __version__},
            **_availability(root, member.kind),
            "qos": 1,
            "components": components | {it.key: {"platform": it.options.get("platform", "sensor")} for it in lost},
        }
    )


def _component(entity: Entity, topic: str) -> dict[str, Any]:
    component = {"platform": "sensor", "name": entity.key.replace("_", " ").capitalize(), "state_topic": topic}
    if entity.attributes:
        component |= {"json_attributes_topic": topic, "json_attributes_template": entity.attributes}
    return {**component, **entity.options}


def _availability(root: str, kind: str) -> dict[str, Any]:
    """A blind hub does not know where anybody is, but still knows its own health and the routers'."""
    if kind not in WHEREABOUTS:
        return {"availability_topic": f"{root}/status"}
    sees = "{{ 'offline' if value_json is not defined or value_json.get('blind') else 'online' }}"
    topics = [{"topic": f"{root}/status"}, {"topic": f"{root}/health", "value_template": sees}]
    return {"availability": topics, "availability_mode": "all"}


def _identifier(*names: str) -> str:
    """Readable, of the characters that Home Assistant allows, and different for any different names."""
    whole = "/".join(names)
    plain = unicodedata.normalize("NFKD", whole).encode("ascii", "ignore").decode().lower()
    return "_".join(["csiloc", *re.findall("[a-z0-9]+", plain), hashlib.sha256(whole.encode()).hexdigest()[:10]])
