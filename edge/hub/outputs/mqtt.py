"""The hub's topics, under `csiloc/<site>/`. docs/mqtt.md describes them."""

import hashlib
import json
import socket
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from edge.hub.config.settings import Mqtt, Settings
from edge.hub.config.state import StateFile
from edge.hub.health.report import HealthReport
from edge.hub.household.presence import is_inside
from edge.hub.outputs import homeassistant, omlox
from edge.hub.outputs.broker import Broker
from edge.hub.outputs.connection import make_client
from edge.hub.outputs.listener import Listener
from edge.locate import Fix, Model
from edge.site import Site
from edge.site.plan import RESERVED_NAMES
from edge.text import fold

REFRESH_S = 10.0  # Health goes out at once when a state or problem changes, and this often for its figures.
COLLISION_S = 3 * REFRESH_S  # How long another hub's report counts as a collision. That hub renews it each REFRESH_S.
SURELY_OUTSIDE = 0.2  # Well below the chance that counts as inside, so that the floor does not flicker at a window.
NO_ZONE, AWAY = "elsewhere", "not_home"
_LEAVES = {"device": ("presence", "zone", "floor"), "router": ("health",)}  # The retained topics under each one's name.


def position_json(device: str, fix: Fix, site: Site | None) -> str:
    """On a site of several floors, `z` is the height at which devices are taken to be carried on theirs."""
    numbers = {"time": round(fix.time, 6), "x": round(fix.x, 3), "y": round(fix.y, 3)}
    if site and fix.floor and fix.floor in site.floor_names:
        numbers["z"] = round(site.elevations[site.floor_index(fix.floor)] + site.device_height, 3)
    spread = {"var_x": round(fix.var_x, 6), "cov_xy": round(fix.cov_xy, 6), "var_y": round(fix.var_y, 6)}
    place = {"zone": fix.zone, "floor": fix.floor, "inside": round(float(fix.inside), 3)}
    motion = {"vx": round(fix.vx, 3), "vy": round(fix.vy, 3), "moving": round(fix.moving, 3)}
    return json.dumps({"device": device, **numbers, **spread, **place, "routers": fix.routers, **motion})


def _as_state(place: str) -> str:
    """An earlier release let a zone or a floor have a name that means absence."""
    return f"{place} (a place)" if fold(place) in RESERVED_NAMES else place


class MqttOutput(Listener):
    """`address` is where the hub listens. With the host's name, it tells this hub from another, across restarts.

    The retained topics are noted in `state`, so that those of a former name or prefix are removed, whenever it changed.
    """

    def __init__(self, mqtt: Mqtt | None, address: str, max_age_s: float, state: StateFile | None = None) -> None:
        if mqtt:
            make_client(mqtt)  # Refuses unusable certificates at the start.
        self._mqtt, self._max_age_s, self._state = mqtt, max_age_s, state or StateFile(None)
        self._hub_id = hashlib.sha256(f"{socket.gethostname()} {address}".encode()).hexdigest()[:16]
        self._broker: Broker | None = None
        self._site: Site | None = None
        self._model_site: Site | None = None  # The model's, which fixes refer to.
        self._root = ""
        self._devices: dict[str, int] = {}
        self._presence: dict[str, tuple[bool, str]] = {}
        self._wanted: set[str] = set()  # The retained topics of this site, as it is now.
        self._stale = set(self._state.current.topics)  # Others, until the broker has been told to drop them.
        # Those that have been stale in this run. Their sensors are removed from Home Assistant.
        self._lost: set[str] = set()
        self._reported: dict[str, tuple[Any, float]] = {}
        self._collision_until = 0.0
        self._unpublished = 0

    def on_settings(self, settings: Settings) -> None:
        if (mqtt := settings.mqtt) == self._mqtt:
            return
        if self._broker and self._mqtt and not (mqtt and mqtt.address == self._mqtt.address):
            for topic in self._wanted | self._stale:
                self._broker.retain(topic, "")
            self._broker.close(status="")
        else:
            self.close()
        self._mqtt, self._broker = mqtt, None
        self._arrange()

    def on_site(self, site: Site, model: Model | None) -> None:
        self._site, self._model_site = site, model.site if model else None
        self._arrange()

    def on_devices(self, devices: dict[str, int]) -> None:
        self._devices = devices
        self._presence = {name: presence for name, presence in self._presence.items() if name in devices}
        self._arrange()

    def on_fixes(self, fixes: Sequence[tuple[str, Fix]]) -> None:
        if not (self._broker and self._mqtt and self._model_site):
            return
        for device, fix in fixes:
            topic = f"{self._root}/device/{device}"
            self._unpublished += not self._broker.send(
                f"{topic}/position", position_json(device, fix, self._model_site)
            )
            if self._mqtt.omlox is not None:
                self._broker.send(*omlox.location_update(self._mqtt, self._model_site, device, fix))
            if fix.floor and is_inside(fix):
                self._retain(f"device/{device}/floor", _as_state(fix.floor))
            elif fix.inside < SURELY_OUTSIDE and self._presence.get(device, (False, ""))[0]:
                self._retain(f"device/{device}/floor", NO_ZONE)

    def on_presence(self, device: str, home: bool, zone: str) -> None:
        self._presence[device] = home, zone
        if not home:
            self._retain(f"device/{device}/floor", AWAY)
        # The zone goes first, for whoever acts on arrival.
        self._retain(f"device/{device}/zone", (_as_state(zone) or NO_ZONE) if home else AWAY)
        self._retain(f"device/{device}/presence", "home" if home else AWAY)

    def add_health(self, health: HealthReport) -> None:
        if not self._broker:
            return
        if self._stale and self._broker.answering:
            self._stale = set()
            self._state.note(topics=sorted(self._wanted))
        self._read_inbox(self._broker)
        self._broker.review()
        health["broker"] = self._broker.passing
        health["dropped"]["unpublished"] = self._unpublished
        if problem := self._broker.problem:
            health["problems"].append({"code": "broker", "message": problem})
        if time.monotonic() < self._collision_until:
            message = f"another hub publishes under {self._root}/; give each site a name of its own"
            health["problems"].append({"code": "site_collision", "message": message})

    def on_health(self, health: HealthReport) -> None:
        for router, report in health["routers"].items():
            if report["state"] != "starting":
                self._report(f"router/{router}/health", report)
        own = {key: value for key, value in health.items() if key not in ("routers", "devices", "broker")}
        self._report("health", own | {"hub": self._hub_id})

    def close(self) -> None:
        if self._broker:
            self._broker.close()

    def _arrange(self) -> None:
        """Connect under the site's name, announce what there is, and remove what there no longer is."""
        if not (self._mqtt and self._site):
            return
        if not self._broker or self._root != f"csiloc/{self._site.name}":
            self.close()
            self._broker = self._connect(self._mqtt, f"csiloc/{self._site.name}")
        members = {("hub", ""): ["health"]} | {("router", name): ["health"] for name in self._site.router_names}
        applies = {"presence": True, "zone": bool(self._site.zones), "floor": len(self._site.floors) > 1}
        leaves = [leaf for leaf in _LEAVES["device"] if applies[leaf]]
        members |= {("device", name): leaves for name in self._devices}
        wanted = {self._topic(kind, name, leaf) for (kind, name), leaves in members.items() for leaf in leaves}
        self._lost = (self._lost | self._stale | self._wanted) - wanted
        configs = {}
        if (prefix := self._mqtt.home_assistant) is not None:
            for (kind, name), leaves in members.items():
                lost = [leaf for leaf in _LEAVES.get(kind, ()) if self._topic(kind, name, leaf) in self._lost]
                config = homeassistant.config(self._site.name, kind, name, "zone" in leaves, "floor" in leaves, lost)
                configs[homeassistant.config_topic(prefix, self._site.name, kind, name)] = config
        wanted |= {f"{self._root}/status", *configs}
        self._stale, self._wanted = (self._stale | self._wanted) - wanted, wanted
        self._state.note(topics=sorted(self._wanted | self._stale))
        for topic, payload in (dict.fromkeys(sorted(self._stale), "") | configs).items():
            self._broker.retain(topic, payload)
        for device, (home, zone) in self._presence.items():
            self.on_presence(device, home, zone)
        self._reported.clear()

    def _connect(self, mqtt: Mqtt, root: str) -> Broker:
        topics = [f"{root}/{kind}/+/{leaf}" for kind, leaves in _LEAVES.items() for leaf in leaves]
        topics += [f"{root}/status", f"{root}/health"]
        if mqtt.home_assistant is not None:
            topics.append(f"{mqtt.home_assistant}/status")
        client_id, self._root = "csiloc" + hashlib.sha256(f"{self._hub_id} {root}".encode()).hexdigest()[:16], root
        return Broker(mqtt, client_id, f"{root}/status", topics, self._max_age_s)

    def _topic(self, kind: str, name: str, leaf: str) -> str:
        return f"{self._root}/{leaf}" if kind == "hub" else f"{self._root}/{kind}/{name}/{leaf}"

    def _retain(self, leaf: str, payload: str) -> None:
        if self._broker and (topic := f"{self._root}/{leaf}") in self._wanted:
            self._broker.retain(topic, payload)

    def _report(self, leaf: str, report: Mapping[str, Any]) -> None:
        summary, now = (report["state"], report["problems"], report.get("model"), report.get("blind")), time.monotonic()
        before, at = self._reported.get(leaf, (None, 0.0))
        if self._broker and (summary != before or now - at >= REFRESH_S):
            self._reported[leaf] = summary, now
            self._retain(leaf, json.dumps(report))

    def _read_inbox(self, broker: Broker) -> None:
        """React to Home Assistant's start, a wrong status, another hub's report, and topics of an earlier run."""
        assert self._mqtt and self._site
        to_repeat, leftovers, prefix = set(), set(), self._mqtt.home_assistant
        for _ in range(len(broker.inbox)):
            message = broker.inbox.popleft()
            topic, live = message.topic, not message.retain
            if topic == f"{prefix}/status" and live and message.payload == b"online":
                to_repeat.add(f"{prefix}/device/")
            elif topic == f"{self._root}/status" and live and message.payload != b"online":
                # "offline" is the late will of a connection that died unnoticed, so the status is published again.
                # An empty one means that a renamed copy of this hub cleared the site, so all topics are.
                to_repeat.add(topic if message.payload else "")
            elif topic == f"{self._root}/health" and live and message.payload:
                if self._hub_id.encode() not in message.payload:
                    self._collision_until = time.monotonic() + COLLISION_S
            elif topic.startswith(f"{self._root}/") and not live and topic not in self._wanted:
                leftovers.add(topic)  # Of an earlier run, whose state is not at hand.
                if prefix is not None:
                    leftovers.add(homeassistant.config_topic(prefix, self._site.name, *topic.split("/")[2:4]))
        if leftovers:
            self._stale |= leftovers
            self._arrange()
        for start in to_repeat:
            broker.repeat(start)


class PrintedOutput(Listener):
    """Positions as JSON lines on standard output, for a hub that has no other output."""

    def __init__(self, on_closed: Callable[[], None]) -> None:
        self._on_closed = on_closed
        self._model_site: Site | None = None

    def on_site(self, site: Site, model: Model | None) -> None:
        self._model_site = model.site if model else None

    def on_fixes(self, fixes: Sequence[tuple[str, Fix]]) -> None:
        try:
            print(*(position_json(device, fix, self._model_site) for device, fix in fixes), sep="\n", flush=True)
        except BrokenPipeError:
            self._on_closed()
