"""A real Home Assistant beside a live hub. `make neighbours` installs it, and runs this with only loopback."""

import json
import os
import shutil
import socket
from pathlib import Path

import pytest

from tests.support.broker import Mosquitto, Subscriber
from tests.support.waiting import DEADLINE_S, Process, wait_for

PYTHON = os.environ.get("HOME_ASSISTANT_PYTHON")
pytestmark = pytest.mark.skipif(not PYTHON, reason="Home Assistant is not installed; run make neighbours")
EXAMPLES = Path(__file__).parents[2] / "deploy" / "homeassistant" / "automations.yaml"
CONFIGURATION = """
automation: !include automations.yaml
mqtt:
  light:
    - {name: kitchen, command_topic: lights/kitchen}
    - {name: desk, command_topic: lights/desk}
"""
KITCHEN, STUDY, HALL = "binary_sensor.flat_kitchen_occupancy", "binary_sensor.flat_study_occupancy", "sensor.flat_hall"


class HomeAssistant(Process):
    def __init__(self, folder, port):
        assert [name for _, name in socket.if_nameindex()] == ["lo"], "it must not reach a network; run make neighbours"
        (folder / "configuration.yaml").write_text(CONFIGURATION)
        shutil.copy(EXAMPLES, folder)
        self._seen = folder / "seen.json"
        super().__init__(
            [PYTHON, "-I", Path(__file__).with_name("run_home_assistant.py"), folder, port], folder / "log"
        )

    def sees(self, holds=lambda seen: True):
        """What it knows, once `holds` is true of that."""
        seen = {}

        def look():
            assert self.process.poll() is None, self.log
            seen.update(json.loads(self._seen.read_text()) if self._seen.exists() else {})
            return seen and holds(seen) and seen

        return wait_for(look, lambda: f"Home Assistant, which has {seen.get('states')}\n{self.log}", 3 * DEADLINE_S)

    def shows(self, states):
        return self.sees(lambda seen: states.items() <= seen["states"].items())


def test_it_discovers_people_and_rooms_runs_the_examples_and_keeps_nothing_of_a_removed_person(flat, tmp_path):
    from edge.hub.config.settings import Address, Device, Mqtt
    from tests.support.flat import PHONE, running_hub
    from tests.support.live import Feeder

    model = tmp_path / "model.onnx"
    model.write_bytes(flat.model_edited(flat.default_model, ("west", "kitchen"), ("east", "study"), ("c", "hall")))
    west, east = ({"hall" if it == "c" else it: own for it, own in flat.still(x, 2.5).items()} for x in (0, 8))
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port, "lights/#") as lights,
        HomeAssistant(tmp_path, broker.port) as assistant,
    ):
        mqtt = Mqtt(Address("127.0.0.1", broker.port), home_assistant="homeassistant")
        devices = PHONE, Device("robot", 2), Device("Zoë's {{ tag }}", 3, away_after_s=1)
        settings = {"mqtt": mqtt, "state": tmp_path / "state.json", "devices": devices}
        assistant.sees(lambda seen: [it for name, it in seen["states"].items() if "automation" in name] == 4 * ["on"])

        with running_hub(model, **settings) as (hub, _), Feeder(hub.address, east, (PHONE.mac, 2)) as feeder:
            hub.choices.set_person("Robin", ["phone"])
            hub.choices.set_person("Zoë {{ 1 }}", [devices[2].name])
            in_study = {KITCHEN: "off", STUDY: "on", "sensor.flat_robin_zone": "study"}
            in_study |= {"sensor.flat_study_count": "1", "sensor.flat_study_people": "Robin"}
            in_study |= {"device_tracker.flat_robin": "home", "device_tracker.flat_zoe_1": "not_home"}
            in_study |= {"sensor.flat_robot_zone": "study", "device_tracker.flat_phone": "home"}
            seen = assistant.shows(in_study | {"sensor.flat_kitchen_people": "nobody", f"{HALL}_health": "ok"})
            assert seen["attributes"]["device_tracker.flat_robin"]["in_zones"] == ["zone.home"]
            assert seen["attributes"]["sensor.flat_study_people"]["people"] == ["Robin"]
            assert 0 < int(seen["states"]["sensor.flat_robin_confidence"]) <= 100
            assert seen["states"]["sensor.flat_zoe_1_confidence"] == "unknown"
            assert f"{HALL}_rate" in seen["entities"].keys() - seen["states"].keys()
            assert "ON" not in lights.texts("lights/+")  # Finding somebody at the start is no arrival.

            feeder.steps = west
            assistant.shows({KITCHEN: "on", "light.kitchen": "on", "sensor.flat_robin_last_zone": "kitchen"})
            feeder.steps = east
            before = assistant.shows(in_study | {"light.desk": "on"})["changes"]
            after = assistant.shows(in_study | {"light.kitchen": "off"})["changes"]
            whereabouts = [name for name in seen["states"] if ".flat_" in name and not name.endswith("_health")]
            resting = sum(after[name] - before[name] for name in whereabouts)
            assert resting <= 6, (before, after)  # In 30 s, of 600 positions.
            feeder.steps = west
            assistant.shows({"light.kitchen": "on", "light.desk": "off"})

            feeder.muted |= set(west)
            assistant.shows(dict.fromkeys(whereabouts, "unavailable") | {f"{HALL}_health": "offline"})
            commands = len(lights.messages)

        with running_hub(model, **settings) as (hub, _), Feeder(hub.address, west, (PHONE.mac, 2)):
            assert assistant.shows({KITCHEN: "on", "sensor.flat_robin_zone": "kitchen"})["entities"] == seen["entities"]
            assert len(lights.messages) == commands

            hub.choices.remove_person("Robin")
            assistant.shows({KITCHEN: "off", "sensor.flat_kitchen_count": "0", "sensor.flat_phone_zone": "kitchen"})
            assistant.sees(lambda it: "flat Robin" not in it["devices"])
            assistant.sees(lambda it: not [name for name in (*it["states"], *it["entities"]) if ".flat_robin" in name])
    assert not [line for line in assistant.log.splitlines() if "mqtt" in line or "ERROR" in line], assistant.log
