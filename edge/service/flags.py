"""The flags that a hub was started with, as lines of its settings file. A service has no other command line."""

import json
from collections.abc import Iterable
from pathlib import Path

from edge.hub.config.addresses import broker_url
from edge.hub.config.settings import Settings


def with_flags(text: str, folder: Path, saved: Settings, wanted: Settings, given: Iterable[str]) -> str:
    """A file's text, whose settings are `saved`, with lines for what the `given` keys and the devices change.

    Single values go above the text and tables below it, so that its own lines and comments stay as they were typed.
    """
    # Whether the page has HTTPS follows its address unless it is set, so a flag for it is kept even if it agrees.
    changed = [key for key in given if getattr(wanted, key) != getattr(saved, key) or key == "https"]
    above = [f"{key} = {_value(getattr(wanted, key), folder)}\n" for key in changed if key != "mqtt"]
    below = []
    if "mqtt" in changed and (mqtt := wanted.mqtt):
        login = f"username = {_value(mqtt.username, folder)}\n" if mqtt.username else ""
        below.append(f'\n[mqtt]\nurl = "{broker_url(mqtt.address, mqtt.tls)}"\n{login}')
    for device in wanted.devices[len(saved.devices) :]:
        identity = f"id = {_value(device.id, folder)}" if device.id else f'mac = "{device.identity}"'
        below.append(f"\n[[device]]\nname = {_value(device.name, folder)}\n{identity}\n")
    return "".join([*above, text.rstrip("\n") + "\n" if text else "", *below])


def _value(value: object, folder: Path) -> str:
    """JSON's texts, numbers and switches are TOML's too."""
    if isinstance(value, Path) and value.is_relative_to(folder):
        value = value.relative_to(folder)
    return json.dumps(value if isinstance(value, bool | float) else str(value), ensure_ascii=False)
