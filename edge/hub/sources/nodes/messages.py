"""What the nodes' MQTT messages say. docs/receivers.md describes the topics. Nothing of a secret is passed on."""

import json
import re
from contextlib import suppress
from typing import Any, NamedTuple

from edge.csi.mac import Identity, identify, parse_mac
from edge.csi.readings import NO_RSSI, WEAKEST_RSSI_DBM
from edge.errors import InputError, without_secrets
from edge.text import MAX_NAME_LENGTH

ESPRESENSE_TOPICS = tuple(
    f"espresense/{it}" for it in ("settings/+/config", "rooms/+/status", "rooms/+/telemetry", "devices/+/+")
)
_STATES = (b"online", b"offline")
# ESPresense makes these ids from a kind of advert, so all devices of one model have the same.
_SHARED_ID = re.compile(r"(?i)(apple|msft|exp|smarttag|ad|sd|md):")


class Report(NamedTuple):
    """That a node heard a device."""

    identity: Identity
    mac: int | None  # The address that it used. A phone's changes every few minutes.
    rssi_dbm: float  # As it was sent. Its fractions tell the localizer that it is a mean.
    name: str

    @property
    def label(self) -> dict[str, str | bool]:
        return {"id": self.identity.id, "name": self.name, "shared": bool(_SHARED_ID.match(self.identity.id))}


class News(NamedTuple):
    """One message of a node."""

    node: str
    reports: tuple[Report, ...] = ()
    online: bool = True
    version: str = ""


class Alias(NamedTuple):
    """That nodes report a device under another id. Without an `alias`, they no longer do."""

    key: int
    alias: int | None


def own_topic(site: str) -> str:
    return f"csiloc/{site}/rssi/+"


def holds_reports(topic: str, payload: bytes) -> bool:
    """Whether a message is of the kind that grows stale. This costs far less than reading it."""
    return topic.startswith(("espresense/devices/", "csiloc/")) and payload not in _STATES


def read_message(topic: str, payload: bytes) -> News | Alias:
    """Raises InputError, whose message quotes neither the payload nor a device's id."""
    match topic.split("/"):
        case "espresense", "devices", id, node:
            return News(_text(node), (_report({"id": id} | _object(payload)),))
        case "espresense", "rooms", node, "status":
            return News(_text(node), online=payload == b"online")
        case "espresense", "rooms", node, "telemetry":
            return News(_text(node), version=_text(_object(payload).get("ver")))
        case "espresense", "settings", id, "config":
            alias = _object(payload).get("id") if payload else None
            return Alias(identify(id).key, identify(alias).key if alias and isinstance(alias, str) else None)
        case "csiloc", _, "rssi", node:
            if payload in _STATES:
                return News(_text(node), online=payload == b"online")
            reports = _json(payload)
            return News(_text(node), tuple(map(_report, reports if isinstance(reports, list) else [reports])))
    raise InputError("its topic is none of a node's")


def _report(fields: Any) -> Report:
    if not (isinstance(fields, dict) and isinstance(id := fields.get("id") or fields.get("mac"), str)):
        raise InputError('it has no "id" in quotes')
    rssi, mac = fields.get("rssi"), None
    with suppress(ValueError):  # Templates often put a number in quotes.
        rssi = float(rssi) if isinstance(rssi, str) else rssi
    if not (isinstance(rssi, int | float) and WEAKEST_RSSI_DBM <= rssi < 0 and rssi not in NO_RSSI):
        raise InputError(f'it has no "rssi" in dBm, between {WEAKEST_RSSI_DBM} and 0')
    with suppress(InputError):
        mac = parse_mac(_text(fields.get("mac")))
    return Report(identify(id), mac, float(rssi), _text(fields.get("name")))


def _json(payload: bytes) -> Any:
    try:
        return json.loads(payload)
    except (ValueError, RecursionError):
        raise InputError("it is not JSON") from None


def _object(payload: bytes) -> dict[str, Any]:
    if not isinstance(fields := _json(payload), dict):
        raise InputError("it is no JSON object")
    return fields


def _text(value: Any) -> str:
    """A stranger's text, fit to be shown and logged."""
    return "".join(filter(str.isprintable, without_secrets(value)[:MAX_NAME_LENGTH])) if isinstance(value, str) else ""
