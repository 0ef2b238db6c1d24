"""An evening in a twin: a resident and their phone, a housemate who moves about, and what the routers hear."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.constants import speed_of_light

from edge.arrays import Bool, Complex, Float, Int, Table
from edge.csi.capture import pcap_header, pcap_records
from edge.csi.channels import chanspec
from edge.csi.frames import Frames
from edge.csi.readings import FeatureSettings, Readings, read_frames
from edge.site.geometry import barriers, crosses
from edge.text import spreadsheet_safe
from trainer.twin.buildings.plane import as_complex
from trainer.twin.links import Links, csi, one_antenna
from trainer.twin.people.bodies import Poses, body_gain
from trainer.twin.people.gestures import poses_along
from trainer.twin.people.habits import HABITS, Habits, itinerary, zones_at
from trainer.twin.people.traffic import BOTH, Sent, traffic
from trainer.twin.radios.firmware import payloads
from trainer.twin.radios.meters import read_without_csi
from trainer.twin.radios.receiver import Receiver
from trainer.twin.takes import DEVICE, EPOCH, log_rows, new_take, write_log
from trainer.twin.tracing.multipath import Multipath, Paths, phasor
from trainer.twin.world import PATHS, RATE_HZ, Visit, World

START = EPOCH + 2 * 86_400  # Two days after the survey.
EVENING = "evening"  # The name of the take, and of the table of its truth.
HOUSEMATE = Habits(stay_s=40, speed_m_s=(0.7, 1.3), kept=(0, 1, 0))
# The housemate's body, which is assumed. Its effect fades out towards the farthest, and nobody comes nearer.
RADIUS_M, STATURE_M, NEAREST_M, FARTHEST_M = 0.17, 1.75, 0.4, 6.0
_FRAMES_AT_ONCE = 1 << 14  # This bounds the memory.


@dataclass(frozen=True)
class Truth(Table):
    """Where the device was, ten times a second."""

    time: Float
    xy: Float  # [step, 2]
    floor: Int
    zone: np.ndarray  # Its name, or empty.
    moving: Bool  # On its way, and not at rest or fidgeting.
    carriage: Int


class Evening:
    """`seconds` of life in a world, on a later day than its survey and with another phone.

    `habits` may be named as in HABITS. The `seed` picks the phone, the doors and all that happens. A robot sends at
    every step, and a phone's Wi-Fi more rarely unless it is `prompted`. A resident who is `alone` has no housemate.
    """

    def __init__(
        self,
        world: World,
        seconds: float,
        habits: Habits | str = "usual",
        seed: int = 0,
        prompted: bool = True,
        alone: bool = False,
    ) -> None:
        habits, steps, plan = (
            HABITS[habits] if isinstance(habits, str) else habits,
            round(seconds * RATE_HZ),
            world.plan,
        )
        self.world, self._visit = world, Visit(world, rng=np.random.default_rng([world.twin.seed, seed]))
        going, fidgeting, sending, other = self._visit.rng.spawn(4)
        # The twin's walls are a few centimetres off the plan's, and a seat must be on the same side of both.
        site = replace(self._visit.free, walls=plan.walls + world.twin.walls)
        way = itinerary(site, plan, habits, steps, RATE_HZ, going)
        self._poses = poses_along(self._visit.twin, way, habits.fidget, RATE_HZ, fidgeting)
        self._housemate = None if alone else itinerary(self._visit.free, plan, HOUSEMATE, steps, RATE_HZ, other)
        self._traced_at = way.anchor  # Each stay is traced only once.
        self.sent = (
            traffic(way, plan.bandwidth, prompted, RATE_HZ, sending)
            if habits.kept and not world.nodes
            else Sent.steadily(steps, plan.bandwidth)
        )
        xy, names = self._poses.position[:, :2], np.array([*(zone.name for zone in plan.zones), ""])
        time, zone = START + np.arange(steps) / RATE_HZ, names[zones_at(plan, xy, way.floor)]
        self.truth = Truth(time, xy, way.floor, zone, way.moving, self._poses.carriage)

    def readings(self, settings: FeatureSettings) -> Readings:
        """What all routers read, in order of time. Each call has new noise, and the receivers as they are now."""
        parts = []
        for router, receiver in enumerate(self.world.receivers):
            for rows, channel in self.channels(router):
                if isinstance(receiver, Receiver):
                    parts.append(read_frames(self._frames(router, receiver, rows, channel), settings))
                else:
                    heard = one_antenna(channel), np.arange(len(rows)), self._time(router, rows), router
                    parts.append(read_without_csi(receiver, *heard, self.world.plan.bandwidth, settings))
        readings = self.world.published(Readings.join(parts))
        return replace(readings, sender=np.full(len(readings), DEVICE))[readings.time.argsort(kind="stable")]

    def write(self, out: Path) -> None:
        """Write the take `evening` into a folder, and its truth beside it as `evening.csv`."""
        plan, take, logged = self.world.plan, new_take(out / EVENING), list[tuple]()
        for router, (name, receiver) in enumerate(zip(plan.router_names, self.world.receivers, strict=True)):
            if not isinstance(receiver, Receiver):
                for rows, channel in self.channels(router):
                    logged += log_rows(receiver, name, channel, self._time(router, rows), plan.bandwidth)
                continue
            with (take / f"{name}.pcap").open("wb") as file:
                file.write(pcap_header())
                for rows, channel in self.channels(router):
                    frames = self._frames(router, receiver, rows, channel)
                    file.write(pcap_records(*payloads(frames, chanspec(plan.channel, plan.bandwidth))))
        write_log(take, self.world, logged)
        truth, floors = self.truth, np.array(plan.floor_names)
        names = (map(spreadsheet_safe, each) for each in (floors[truth.floor].tolist(), truth.zone.tolist()))
        table = zip(truth.time.round(1), *truth.xy.round(3).T, *names, truth.moving.astype(int), strict=True)
        with (out / f"{EVENING}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows([("time", "x", "y", "floor", "zone", "moving"), *table])

    def channels(self, router: int) -> Iterator[tuple[Int, Multipath]]:
        """Some rows of `sent` at a time, and their channels [frame, core, antenna, path]. A lone antenna is first."""
        links = Links(self._visit.twin, router)
        for start in range(0, len(self.sent), _FRAMES_AT_ONCE):
            sent = self.sent[start : start + _FRAMES_AT_ONCE]
            steps, step_of = np.unique(sent.step, return_inverse=True)
            for batch, channel in links.along(self._paths(router, steps), self._poses[steps], self._visit.phone):
                rows = np.arange(*step_of.searchsorted([batch[0], batch[-1] + 1]))
                own, swapped = channel[step_of[rows] - batch[0]], sent.antenna[rows] == 1
                own.amplitude[swapped] = own.amplitude[swapped, :, ::-1]
                yield start + rows, own

    def csi(self, rows: Int, channel: Multipath) -> Complex:
        """The response [frame, core, bin] of what `channels` gave. A tidy twin's device has one antenna."""
        both = (self.sent.antenna[rows] == BOTH) & bool(self.world.twin.life)
        return csi(channel, self.world.plan.bandwidth, 1 + both)

    def _time(self, router: int, rows: Int) -> Float:
        return self.truth.time[self.sent.step[rows]] + self.sent.after_s[rows] + self.world.clocks_s[router]

    def _frames(self, router: int, receiver: Receiver, rows: Int, channel: Multipath) -> Frames:
        """Duplicates are control frames, which have no sequence number."""
        sent, response = self.sent[rows], self.csi(rows, channel)
        time, sequence = self._time(router, rows), (1 + sent.step) * ~sent.duplicate
        return receiver.receive(response, time, router, DEVICE, sequence, width=sent.width, duplicate=sent.duplicate)

    def _paths(self, router: int, steps: Int) -> Paths:
        """The paths at some steps. A phone that is d from where they were traced gains exp(2 pi j u . d / wavelength).

        Here u is a path's angle of departure. Over a few centimetres, nothing else of the path changes.
        """
        twin, poses = self._visit.twin, self._poses[steps]
        traced_at, index = np.unique(self._traced_at[steps], return_inverse=True)
        at = self._poses[traced_at]
        paths = self.world.tracer(twin, router, at.position, max_paths=PATHS, floor=at.floor)[index]
        nearer_m = (paths.departure @ (poses.position - at.position[index]).astype(np.float32)[..., None])[..., 0]
        paths.amplitude[:] *= phasor(nearer_m * np.float32(twin.centre_hz / speed_of_light))
        if self._housemate is not None:
            self._pass_by(paths, poses, router, self._housemate.xy[steps], self._housemate.floor[steps])
        return paths

    def _pass_by(self, paths: Paths, poses: Poses, router: int, xy: Float, floor: Int) -> None:
        """Let a body at `xy` [step, 2] shadow and reflect the paths, at each end of the link that has it in sight.

        The direct path meets it only once, and is reckoned from the nearer end.
        """
        twin, mounted = self._visit.twin, self._visit.twin.routers[router]
        at_router = np.broadcast_to(np.array(mounted.position), poses.position.shape)
        ends = (
            (poses.position, poses.floor, paths.departure),
            (at_router, twin.floor_index(mounted.floor), paths.arrival),
        )
        offsets = [(as_complex(xy) - as_complex(position)).astype(np.complex64) for position, _, _ in ends]
        plan = self.world.plan
        for (position, own_floor, angles), body, other in zip(ends, offsets, offsets[::-1], strict=True):
            seen = (floor == own_floor) & (abs(body) < FARTHEST_M)
            for index, storey in enumerate(plan.storeys):
                rows = np.flatnonzero(seen & (floor == index))
                seen[rows] = ~crosses(position[rows, :2], xy[rows], barriers(replace(storey, obstacles=())))
            metres = np.maximum(abs(body[seen]), NEAREST_M)
            radius, crown = (
                np.full(len(metres), RADIUS_M, np.float32),
                (STATURE_M - position[seen, 2]).astype(np.float32),
            )
            beside = replace(poses[seen], body=metres * np.exp(1j * np.angle(body[seen])), radius=radius, crown=crown)
            counted = (paths.bounces[seen] > 0) | (abs(body) < abs(other))[seen, None]
            weight = counted * (2 - 2 * metres[:, None] / FARTHEST_M).clip(0, 1)
            paths.amplitude[seen] *= 1 + weight * (body_gain(beside, angles[seen], speed_of_light / twin.centre_hz) - 1)
