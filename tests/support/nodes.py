"""Nodes on a test's own broker, which publish as ESPresense's firmware does."""

import json
import math
import threading
import time

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from edge.hub.config.addresses import Address
from edge.hub.config.settings import Mqtt
from tests.support.waiting import DEADLINE_S
from trainer.twin.radios.nodes import REPORT_S

SECRET = "3f2a9c0b7d6e5f4a3b2c1d0e9f8a7b6c"


def mqtt_of(broker):
    return Mqtt(Address("127.0.0.1", broker.port))


class Publisher:
    """One connection that speaks for any number of nodes. `client` is a paho client made otherwise."""

    def __init__(self, port, client=None):
        self.client = client or Client(CallbackAPIVersion.VERSION2)
        connected = threading.Event()
        self.client.on_connect = lambda *_: connected.set()
        self.client.reconnect_delay_set(0.1, 0.1)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert connected.wait(DEADLINE_S), "the broker did not take the nodes"

    def send(self, topic, payload, retain=False):
        self.client.publish(topic, payload if isinstance(payload, str | bytes) else json.dumps(payload), retain=retain)

    def status(self, *nodes, text="online"):
        for node in nodes:
            self.send(f"espresense/rooms/{node}/status", text, retain=True)

    def report(self, node, id, rssi, **more):
        """Version 3.3 sends a whole number, and version 4 a mean with its `rxAdj`."""
        distance = round(10 ** ((-59 - rssi) / 27), 2)
        fields = {"mac": "5d0f3a7b91c2", "id": id, "rssi@1m": -59, "rssi": rssi, "distance": distance, "int": 400}
        self.send(f"espresense/devices/{id}/{node}", fields | ({} if isinstance(rssi, int) else {"rxAdj": 0}) | more)

    def play(self, reports):
        """Publish (seconds, node, id, rssi) at their times, which count from the Unix time that this returns."""
        start, start_unix = time.monotonic(), time.time()
        for seconds, *report in sorted(reports):
            time.sleep(max(start + seconds - time.monotonic(), 0))
            self.report(*report)
        return start_unix

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


def rssi_at(node_xyz, xy):
    """A log-distance law, as ESPresense itself assumes. It is not the product's."""
    return round(-59.37 - 27 * math.log10(math.dist(node_xyz, (*xy, 1.2))), 2)


class Beacons(Publisher):
    """Nodes at `places` that report each of the `devices` every `period_s`. A test may move those."""

    def __init__(self, port, places, devices, period_s=REPORT_S):
        super().__init__(port)
        self.devices, self._places, self._period_s = devices, places, period_s
        self.status(*places)
        self._stopping, self._thread = threading.Event(), threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        while True:
            for node, place in self._places.items():
                for id, xy in self.devices.items():
                    self.report(node, id, rssi_at(place, xy))
                if self._stopping.wait(self._period_s / len(self._places)):
                    return

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        super().__exit__()
