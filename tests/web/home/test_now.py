"""What Home is told, from a hub's parts as they stand at one moment."""

from types import SimpleNamespace

from edge.hub.config.people import Person
from edge.hub.config.settings import Device, Settings
from edge.hub.household.people import Whereabouts
from edge.web.home.now import Home
from edge.web.work.snapshot import HubSnapshot

MACS = {"watch": 1, "phone": 2, "robot": 3}


def test_a_silent_device_is_where_it_was_last_heard_and_a_blind_hub_places_none():
    devices = tuple(Device(name, mac) for name, mac in MACS.items())
    seen = {"00:00:00:00:00:01": {"x": 1, "y": 2, "inside": 0.9}, "00:00:00:00:00:03": {"x": 5, "y": 5}}
    household = SimpleNamespace(people={"Ada": Whereabouts(True, "den", device="watch")}, rooms={}, last_seen=seen.copy)
    settings = Settings(devices=devices, people=(Person("Ada", ("watch", "phone")),))
    home = Home(SimpleNamespace(settings=settings, devices=MACS, household=household), snapshot := HubSnapshot(10))
    for device, zone in {"watch": "den", "phone": "hall", "robot": "hall"}.items():
        home.on_presence(device, True, zone)
    [ada], [robot] = home.describe()["people"], home.describe()["things"]
    assert ada["spot"] == {"x": 1, "y": 2, "floor": "", "heard": False}
    assert ada["left"] == [{"name": "phone", "zone": "hall"}]
    assert (robot["zone"], robot["since"]) == ("hall", None)  # It may have been there since before the hub started.
    home.on_presence("robot", True, "den")
    assert home.describe()["things"][0]["since"]

    snapshot.health["devices"] = {name: {"home": None} for name in MACS}
    [ada], [robot] = home.describe()["people"], home.describe()["things"]
    assert (ada["left"], robot["home"], robot["spot"]) == ([], None, None)
