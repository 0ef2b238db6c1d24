"""A fix's floor and its chance of being inside, on a real broker: for MQTT, Home Assistant and omlox."""

from contextlib import closing
from types import SimpleNamespace

import numpy as np

from edge.hub.config.settings import Address, Mqtt
from edge.hub.outputs.mqtt import MqttOutput
from edge.locate import Fix
from tests.support.broker import Mosquitto, Subscriber
from tests.support.house import HOUSE

PHONE = "csiloc/house/device/phone"


def test_the_floor_is_published_once_for_each_change_and_a_window_seat_does_not_flicker(tmp_path):
    way = [("ground", 1.0), ("ground", 0.9), ("upper", 0.9), ("upper", 0.45), ("upper", 0.55), ("ground", 0.05)]
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as subscriber:
        mqtt = Mqtt(Address("127.0.0.1", broker.port), home_assistant="homeassistant", omlox="omlox")
        with closing(MqttOutput(mqtt, "here", 20)) as output:
            output.on_devices({"phone": 1})
            output.on_site(HOUSE, SimpleNamespace(site=HOUSE))
            config = subscriber.wait("homeassistant/device/+/config", lambda it: '"house phone"' in it.text).json
            output.on_presence("phone", True, "")
            for time, (floor, inside) in enumerate(way):
                output.on_fixes([("phone", Fix(1, time, 3, 2, 1, 0, 1, "", ("a",), np.ones(1), floor, inside))])
                subscriber.wait(f"{PHONE}/position", lambda it: it.json["time"] == time)  # noqa: B023
            output.on_presence("phone", False, "")
            subscriber.wait(f"{PHONE}/floor", lambda it: it.text == "not_home")
        with Subscriber(broker.port) as latecomer:
            assert latecomer.wait(f"{PHONE}/floor").retained
    assert subscriber.texts(config["components"]["floor"]["state_topic"]) == [
        "ground",
        "upper",
        "elsewhere",
        "not_home",
    ]
    positions = [it.json for it in subscriber.on(f"{PHONE}/position")]
    assert [(it["floor"], it["inside"]) for it in positions] == way
    assert np.allclose([positions[0]["z"], positions[2]["z"]], np.add([0, 2.8], HOUSE.device_height))
    assert [it.json["floor"] for it in subscriber.on("omlox/#")] == [0, 0, 1, 1, 1, 0]
