"""The settings as the page shows them, never with a password."""

from typing import Any

from edge.csi.mac import format_mac
from edge.hub.config.addresses import broker_url
from edge.hub.config.settings import Settings
from edge.survey.daily import KEPT_DAYS, MOST_BYTES, MOST_TAKES
from edge.survey.pace import pace_of


def describe_settings(settings: Settings, given: Settings) -> dict[str, Any]:
    """Those under `fixed` are `given` by the file or the flags, so the page cannot change them."""
    mqtt, settled = settings.mqtt, {device.mac: device for device in given.devices}
    settled_people = {person.name for person in given.people}

    def fixed(holder: Any, *keys: str) -> list[str]:
        return [key for key in keys if getattr(holder, key, None)]

    devices = [
        {"name": it.name, "mac": format_mac(it.mac), "address": it.address, "away_after_s": it.away_after_s}
        | {"id": it.id, "fixed": fixed(settled.get(it.mac), "name", "address", "away_after_s")}
        for it in settings.devices
    ]
    broker = mqtt and {
        "url": broker_url(mqtt.address, mqtt.tls),
        "username": mqtt.username,
        "has_password": bool(mqtt.password),
        "home_assistant": mqtt.home_assistant is not None,
        "omlox": mqtt.omlox is not None,
        "fixed": ["url", "username", "password", *fixed(given.mqtt, "home_assistant", "omlox")] if given.mqtt else [],
    }
    kind = "espresense" if settings.espresense else "rssi" if settings.rssi else "routers"
    presence = {key: getattr(settings, key) for key in ("away_after_s", "away_when_outside")}
    return {
        "devices": devices,
        "people": [
            {"name": it.name, "devices": it.devices, "fixed": it.name in settled_people} for it in settings.people
        ],
        "history": {"days": settings.history_days or 0, "fixed": given.history_days is not None},
        "broker": broker,
        "receivers": {"kind": kind, "fixed": given.from_nodes, "point_s": pace_of(settings).point_s},
        "presence": presence | {"fixed": fixed(given, "away_when_outside")},
        "learning": _learning(settings, given),
    }


def _learning(settings: Settings, given: Settings) -> dict[str, Any]:
    keys = ("daily_use", "auto_adapt")
    limits = {"most_takes": MOST_TAKES, "most_bytes": MOST_BYTES, "kept_days": KEPT_DAYS}
    fixed = [key for key in keys if getattr(given, key)]
    return {key: getattr(settings, key) for key in keys} | {"fixed": fixed, **limits}
