"""The hub's topics, under `csiloc/<site>/`. docs/mqtt.md describes them."""

import hashlib
import json
import socket
from collections.abc import Callable, Mapping, Sequence
from time import monotonic
from typing import Any

from edge.hub.config.settings import Mqtt, Settings
from edge.hub.config.state import StateFile
from edge.hub.health.report import HealthReport
from edge.hub.household.people import Rooms, Whereabouts
from edge.hub.household.presence import SURELY_OUTSIDE, is_inside
from edge.hub.outputs import homeassistant, omlox
from edge.hub.outputs.broker import Broker
from edge.hub.outputs.connection import make_client
from edge.hub.outputs.entities import Member, entities_of, topic_filters
from edge.hub.outputs.listener import Listener
from edge.hub.outputs.payloads import AWAY, NO_ZONE, Positions, as_state, person_states, presence_states, zone_states
from edge.locate import Fix, Model
from edge.site import Site

REFRESH_S = 10.0  # Health goes out at once when a state or problem changes, and this often for its figures.
COLLISION_S = 3 * REFRESH_S  # How long another hub's report counts as a collision. That hub renews it each REFRESH_S.
# A person's confidence goes out with their zone. After that it must change by a step, and wait: once until it has
# settled, and then always for longer.
CONFIDENCE_STEP, SETTLING_S, CONFIDENCE_S = 0.1, 5.0, 60.0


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
        self._positions = Positions(None)
        self._root = ""
        self._devices: dict[str, int] = {}
        self._presence: dict[str, tuple[bool, str]] = {}
        self._floors: dict[str, str] = {}  # By device: what its floor's topic was last given.
        self._people: Mapping[str, Whereabouts] = {}
        self._rooms: Rooms = {}
        self._told: dict[str, tuple[Whereabouts, float]] = {}  # By person: what was published, and until when it holds.
        self._wanted: set[str] = set()  # The retained topics of this site, as it is now.
        self._stale = set(self._state.current.topics)  # Others, until the broker has been told to drop them.
        # Those that have been stale in this run. Their sensors are removed from Home Assistant.
        self._lost: set[str] = set()
        self._reported: dict[Member, tuple[Any, float]] = {}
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
        self._positions = Positions(self._model_site)
        self._arrange()

    def on_devices(self, devices: dict[str, int]) -> None:
        self._devices = devices
        self._presence = {name: presence for name, presence in self._presence.items() if name in devices}
        self._arrange()

    def on_fixes(self, fixes: Sequence[tuple[str, Fix]]) -> None:
        if not (self._broker and self._mqtt and self._model_site):
            return
        send, position = self._broker.send, self._positions.json
        for device, fix in fixes:
            self._unpublished += not send(f"{self._root}/device/{device}/position", position(device, fix))
            if self._mqtt.omlox is not None:
                send(*omlox.location_update(self._mqtt, self._model_site, device, fix))
            if fix.floor and is_inside(fix):
                self._set_floor(device, fix.floor)
            elif fix.inside < SURELY_OUTSIDE and self._presence.get(device, (False, ""))[0]:
                self._set_floor(device, "")

    def on_presence(self, device: str, home: bool, zone: str) -> None:
        self._presence[device] = home, zone
        if not home:
            self._floors.pop(device, None)
            self._retain(Member("device", device), floor=AWAY)
        self._retain(Member("device", device), **presence_states(home, zone))

    def on_household(self, people: Mapping[str, Whereabouts], rooms: Rooms) -> None:
        """What is not known keeps its last value, as a device's topics do. The health report says that it is blind."""
        listed_before, rooms_before, self._people, self._rooms = self._people.keys(), self._rooms, people, rooms
        if people.keys() != listed_before:
            self._arrange()
        else:
            self._tell_people()
            self._tell_rooms(rooms_before)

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
        if monotonic() < self._collision_until:
            message = f"another hub publishes under {self._root}/; give each site a name of its own"
            health["problems"].append({"code": "site_collision", "message": message})

    def on_health(self, health: HealthReport) -> None:
        for router, report in health["routers"].items():
            if report["state"] != "starting":
                self._report(Member("router", router), report)
        own = {key: value for key, value in health.items() if key not in ("routers", "devices", "broker")}
        self._report(Member("hub", ""), own | {"hub": self._hub_id})
        self._tell_people()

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
        names = {"hub": [""], "router": self._site.router_names, "device": self._devices, "person": self._people}
        names["zone"] = [zone.name for zone in self._site.zones]
        members = {Member(kind, name): entities_of(kind, self._site) for kind in names for name in names[kind]}
        wanted = {member.topic(self._root, it.leaf) for member, entities in members.items() for it in entities}
        self._lost = (self._lost | self._stale | self._wanted) - wanted
        configs, site = {}, self._site.name
        if (prefix := self._mqtt.home_assistant) is not None:
            for member, entities in members.items():
                lost = [it for it in entities_of(member.kind) if member.topic(self._root, it.leaf) in self._lost]
                config = homeassistant.config(site, member, entities, lost)
                configs[homeassistant.config_topic(prefix, site, member)] = config
        wanted |= {f"{self._root}/status", *configs}
        self._stale, self._wanted = (self._stale | self._wanted) - wanted, wanted
        self._state.note(topics=sorted(self._wanted | self._stale))
        for topic, payload in (dict.fromkeys(sorted(self._stale), "") | configs).items():
            self._broker.retain(topic, payload)
        for device, (home, zone) in self._presence.items():
            self.on_presence(device, home, zone)
        self._reported, self._floors, self._told = {}, {}, {}
        self._tell_people()
        self._tell_rooms({})

    def _connect(self, mqtt: Mqtt, root: str) -> Broker:
        topics = [f"{root}/status", *topic_filters(root)]
        if mqtt.home_assistant is not None:
            topics.append(f"{mqtt.home_assistant}/status")
        client_id, self._root = "csiloc" + hashlib.sha256(f"{self._hub_id} {root}".encode()).hexdigest()[:16], root
        return Broker(mqtt, client_id, f"{root}/status", topics, self._max_age_s)

    def _retain(self, member: Member, **payloads: str) -> None:
        """Those of a member's topics, by their last levels, that this site has."""
        for leaf, payload in payloads.items():
            if self._broker and (topic := member.topic(self._root, leaf)) in self._wanted:
                self._broker.retain(topic, payload)

    def _set_floor(self, device: str, floor: str) -> None:
        if self._floors.get(device) != floor:
            self._floors[device] = floor
            self._retain(Member("device", device), floor=as_state(floor) or NO_ZONE)

    def _tell_people(self) -> None:
        now = monotonic()
        for name, person in self._people.items():
            told, holds_until = self._told.get(name, (Whereabouts(), now))
            moved = any(getattr(person, key) != getattr(told, key) for key in ("home", "zone", "floor", "last_zone"))
            changed = abs((person.confidence or 0) - (told.confidence or 0)) >= CONFIDENCE_STEP
            if person.home is not None and (moved or (changed and now >= holds_until)):
                self._told[name] = person, now + (SETTLING_S if moved else CONFIDENCE_S)
                self._retain(Member("person", name), **person_states(person))

    def _tell_rooms(self, before: Rooms) -> None:
        for zone, people in self._rooms.items():
            if people is not None and people != before.get(zone):
                self._retain(Member("zone", zone), **zone_states(people))

    def _report(self, member: Member, report: Mapping[str, Any]) -> None:
        summary, now = (report["state"], report["problems"], report.get("model"), report.get("blind")), monotonic()
        before, at = self._reported.get(member, (None, 0.0))
        if self._broker and (summary != before or now - at >= REFRESH_S):
            self._reported[member] = summary, now
            self._retain(member, health=json.dumps(report))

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
                    self._collision_until = monotonic() + COLLISION_S
            elif topic.startswith(f"{self._root}/") and not live and topic not in self._wanted:
                leftovers.add(topic)  # Of an earlier run, whose state is not at hand.
                if prefix is not None:
                    leftovers.add(homeassistant.config_topic(prefix, self._site.name, Member.of(topic)))
        if leftovers:
            self._stale |= leftovers
            self._arrange()
        for start in to_repeat:
            broker.repeat(start)


class PrintedOutput(Listener):
    """Positions as JSON lines on standard output, for a hub that has no other output."""

    def __init__(self, on_closed: Callable[[], None]) -> None:
        self._on_closed, self._positions = on_closed, Positions(None)

    def on_site(self, site: Site, model: Model | None) -> None:
        self._positions = Positions(model.site if model else None)

    def on_fixes(self, fixes: Sequence[tuple[str, Fix]]) -> None:
        try:
            print(*(self._positions.json(device, fix) for device, fix in fixes), sep="\n", flush=True)
        except BrokenPipeError:
            self._on_closed()
