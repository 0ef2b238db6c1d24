"""The positions that a subscriber receives, with their errors beside WKNN's."""

import json
from collections import deque
from queue import SimpleQueue
from typing import NamedTuple, Self

import numpy as np
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from edge.arrays import Float
from edge.csi.fingerprints import pool
from edge.csi.frames import Frames
from edge.csi.readings import FeatureSettings, read_frames
from edge.locate import Card
from trainer.demo.processes import LOOPBACK
from trainer.evaluation.baselines import CENTRE, WKNN, baseline_estimates
from trainer.evaluation.errors import WKNN_WINDOW_S
from trainer.twin.world import RATE_HZ

PRINT_EVERY_S = 1.0  # Every position is scored, but more lines would be too fast to read.
MEMORY_S = 30.0  # The true route is kept this long, which is far more than a position takes to arrive.
_POWER = FeatureSettings(signal="rssi")


class _Step(NamedTuple):
    time: float
    xy: Float
    floor: int
    frames: Frames


class Scoreboard:
    """Compares each position of one device with where it was at that time, and says where the hub has the people."""

    def __init__(self, card: Card, port: int, device: str) -> None:
        self._card, self._port = card, port
        place = "zone" if card.site.zones else "presence"
        self._topics = [f"csiloc/+/device/{device}/position", f"csiloc/+/person/+/{place}"]
        self._people: dict[str, str] = {}
        self._steps: deque[_Step] = deque(maxlen=int(MEMORY_S * RATE_HZ))
        self._inbox: SimpleQueue[MQTTMessage] = SimpleQueue()
        self._sums = np.zeros((2, 3))  # Squared errors and right floors, of the model, WKNN and the centre.
        self._began, self._printed = np.nan, -np.inf
        self.fixes = 0

    def __enter__(self) -> Self:
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_connect = lambda client, *_: client.subscribe([(topic, 0) for topic in self._topics])
        self._client.on_message = lambda _client, _data, message: self._inbox.put(message)
        self._client.connect(LOOPBACK, self._port)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def sent(self, time: float, xy: Float, floor: int, frames: Frames) -> None:
        """Note where the device was, and what the routers heard of it."""
        self._steps.append(_Step(time, xy, floor, frames))

    def score(self) -> None:
        """Count the positions that have come, and print one a second."""
        site = self._card.site
        while not self._inbox.empty():
            message = self._inbox.get()
            if not message.topic.endswith("/position"):
                self._people[message.topic.split("/")[-2]] = message.payload.decode()
                continue
            fix = json.loads(message.payload)
            step = min(self._steps, key=lambda step: abs(step.time - fix["time"]))
            estimate = fix["x"], fix["y"]
            baselines = baseline_estimates(self._card, self._recent_power_dbm(step.time))
            centre_xy, centre_floor = baselines[CENTRE]
            wknn_xy, wknn_floor = baselines.get(WKNN, baselines[CENTRE])
            errors = np.linalg.norm(np.vstack([estimate, wknn_xy, centre_xy]) - step.xy, axis=1)
            right_floor = np.r_[site.floor_index(fix["floor"]), wknn_floor, centre_floor] == step.floor
            if not self.fixes:
                self._began = step.time
                print(f"{'time':>6}  {'true x, y':>14}  {'fix x, y':>14}  {'error':>7}  {'WKNN':>7}  where")
            self.fixes += 1
            self._sums += [errors**2, right_floor]
            if step.time - self._printed > PRINT_EVERY_S - 0.5 / RATE_HZ:
                self._printed = step.time
                places = "  ".join(f"{x:6.2f}, {y:6.2f}" for x, y in (step.xy, estimate))
                error_texts = "  ".join(f"{error:5.2f} m" for error in errors[:2])
                where = ", ".join(filter(None, [fix["floor"], fix["zone"]]))
                where += "" if right_floor[0] else f" (truly {site.floor_names[step.floor]})"
                people = ", ".join(f"{name}: {place}" for name, place in sorted(self._people.items()))
                line = f"{step.time - self._began:4.0f} s  {places}  {error_texts}  {where:18}  {people}"
                print(line.rstrip(), flush=True)

    def summary(self) -> str:
        (squares, right_floor), method = self._sums / self.fixes, self._card.method
        model, wknn, centre = np.sqrt(squares)
        text = (
            f"RMSE over {self.fixes} positions of a simulated device: {method} {model:.2f} m, "
            f"WKNN on power {wknn:.2f} m, guessing the centre {centre:.2f} m"
        )
        floors = f"\nOn the right floor: {method} {right_floor[0]:.0%}, WKNN on power {right_floor[1]:.0%}"
        return text + floors if len(self._card.site.floors) > 1 else text

    def _recent_power_dbm(self, now: float) -> Float:
        """The mean powers [1, router] over WKNN's window before `now`."""
        frames = Frames.join([step.frames for step in self._steps if 0 <= now - step.time < WKNN_WINDOW_S])
        window = np.zeros(len(frames), int)
        return pool(read_frames(frames, _POWER), window, 1, len(self._card.site.routers), _POWER).power_dbm
