"""Simulated surveys, written as the files that a user would bring."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from edge.arrays import Complex, Float, Int, Real
from edge.csi.capture import pcap_header, pcap_records
from edge.csi.channels import chanspec
from edge.csi.frames import Frames
from edge.site import Site, marks_to_csv, points_to_csv
from edge.site.floors import beyond_floor
from edge.site.takes.folders import MARKS, POINTS
from trainer.twin.buildings.places import outside_points, random_places
from trainer.twin.links import Tracer
from trainer.twin.people.bodies import Carriage, Poses, carry
from trainer.twin.radios.firmware import payloads
from trainer.twin.radios.nodes import Nodes
from trainer.twin.radios.receiver import Receiver
from trainer.twin.takes import DEVICE, EPOCH, log_rows, new_take, write_log
from trainer.twin.tracing.tracer import trace
from trainer.twin.world import RATE_HZ, Visit, World

BYSTANDER = DEVICE + 1
BYSTANDER_EVERY = 7  # Another sender is heard after every so many of the device's frames.
BETWEEN_TAKES_S = 30.0  # The surveyor's time to reach the next spot. Assumed.
LABEL_FRAMES, TEST_FRAMES = 20, 10  # In a still take: two seconds of a survey, and one of a test.
NODES_STANDING_S, NODES_PACE = 20.0, 0.4  # For nodes, a still take lasts longer, and the surveyor walks slowly.
LABEL_M, MARK_M, MARK_S = 0.1, 0.2, 0.3  # The standard deviations of a surveyor's errors. Assumed.
WALK, TRACK = "walk", "track"  # The names of the survey's walk and of the held-out one.


def simulate_survey(
    site: Site,
    out: Path,
    labels: int = 20,
    seed: int = 0,
    signal: str = "csi",
    walk_s: float = 120.0,
    held_out: Path | None = None,
    tests: int = 50,
    track_s: float = 40.0,
    tracer: Tracer = trace,
    life: float = 0.0,
    marks: int = 0,
    outside: Path | None = None,
    nodes: Nodes | None = None,
) -> None:
    """Survey one twin of the site into the folder `out`: still takes with `points.csv`, and a walk with `marks`.

    The folder `held_out` gets a later visit with another phone, and `outside` gets takes from beyond the walls.
    Asking for one folder changes no folder that is named before it. `life` and `nodes` are as in `World`, and `tracer`
    may be another ray tracer that is called like `trace`.
    """
    recorder = Recorder(World(site, signal, seed, life, tracer, nodes))
    recorder.survey(out, labels, walk_s, marks)
    later = Visit(recorder.world)
    if held_out:
        recorder.tests(later, held_out, tests, track_s)
    if outside:
        recorder.outside(later, outside, tests)


class _Take(NamedTuple):
    name: str
    time: Float  # [frame]
    poses: Poses


class Recorder:
    """Writes what a world's routers hear, one take after another."""

    def __init__(self, world: World) -> None:
        self.world, self._site, self._now = world, world.plan, EPOCH

    def survey(self, out: Path, labels: int, walk_s: float, marks: int = 0) -> None:
        """A surveyor's labels and marks are a little off, unless the twin is tidy."""
        visit, life = Visit(self.world, surveyor=True), self.world.twin.life
        standing, walking, errors = visit.rng.spawn(3)
        xy, floor = random_places(visit.free, labels, standing)
        stills = self._stills("p", visit.stand(xy, floor, LABEL_FRAMES, standing), LABEL_FRAMES)
        walk = self._take(WALK, visit.walk(walk_s, walking, NODES_PACE if self.world.nodes else 1))
        self._record(visit, [*stills, walk], out)
        self._write_points(out, stills, self._misplaced(xy, floor, life * LABEL_M, errors), floor)
        if marks and len(walk.time):
            taps = self._truth(walk, _evenly(marks, len(walk.time)))
            taps[:, 0] = np.sort(errors.normal(taps[:, 0], life * MARK_S).clip(*walk.time[[0, -1]]))
            taps[:, 1:3] = self._misplaced(taps[:, 1:3], taps[:, 3], life * MARK_M, errors)
            self._write_marks(out / WALK / MARKS, taps)

    def tests(self, visit: Visit, out: Path, spots: int, track_s: float) -> None:
        """Write exact labels, and a walk with an exact mark each second. `track.csv` has every frame's position."""
        standing, walking = visit.rng.spawn(2)
        xy, floor = random_places(visit.free, spots, standing)
        stills = self._stills("t", visit.stand(xy, floor, TEST_FRAMES, standing), TEST_FRAMES)
        track = self._take(TRACK, visit.walk(track_s, walking))
        self._record(visit, [*stills, track], out)
        self._write_points(out, stills, xy, floor)
        if frames := len(track.time):
            self._write_marks(out / f"{TRACK}.csv", self._truth(track, np.arange(frames)))
            self._write_marks(out / TRACK / MARKS, self._truth(track, _evenly(round(track_s), frames)))

    def outside(self, visit: Visit, out: Path, spots: int) -> None:
        """Still takes on the ground round the building."""
        [rng] = visit.rng.spawn(1)
        poses = visit.stand(outside_points(self._site, spots, rng), np.full(spots, self._site.ground), TEST_FRAMES, rng)
        self._record(visit, self._stills("o", poses, TEST_FRAMES), out)

    def _take(self, name: str, poses: Poses, rate_hz: float = RATE_HZ) -> _Take:
        time = self._now + np.arange(len(poses)) / rate_hz
        self._now += len(poses) / rate_hz + BETWEEN_TAKES_S
        return _Take(name, time, poses)

    def _stills(self, prefix: str, poses: Poses, frames: int) -> list[_Take]:
        starts, rate_hz = range(0, len(poses), frames), frames / NODES_STANDING_S if self.world.nodes else RATE_HZ
        return [self._take(f"{prefix}{k:03}", poses[at : at + frames], rate_hz) for k, at in enumerate(starts, 1)]

    def _misplaced(self, xy: Float, floor: Real, spread_m: float, rng: Generator) -> Float:
        """The positions with a surveyor's error, unless that puts them beyond the outer walls."""
        moved = rng.normal(xy, spread_m)
        return np.where(beyond_floor(self._site, moved, floor)[:, None] > 0, xy, moved)

    @staticmethod
    def _truth(take: _Take, frames: Int) -> Float:
        """Exact marks [frame, (time, x, y, floor)] at some frames of a take."""
        return np.column_stack([take.time, take.poses.position[:, :2], take.poses.floor])[frames]

    def _write_marks(self, path: Path, marks: Float) -> None:
        names = self._site.floor_names
        path.write_text(marks_to_csv(marks[:, : 4 if len(names) > 1 else 3], names), encoding="utf-8")

    def _write_points(self, out: Path, takes: list[_Take], xy: Float, floor: Int) -> None:
        names = [take.name for take in takes]
        floors = {name: self._site.floor_names[index] for name, index in zip(names, floor, strict=True)}
        (out / POINTS).write_text(points_to_csv(dict(zip(names, xy, strict=True)), floors), encoding="utf-8")

    def _record(self, visit: Visit, takes: list[_Take], out: Path) -> None:
        """Write each take's folder. All takes are traced together, since a router's beams serve every position."""
        takes = [take for take in takes if len(take.time)]
        out.mkdir(exist_ok=True)
        for take in takes:
            new_take(out / take.name)
        xy, floor = random_places(visit.free, 1, visit.rng)
        bystander = carry(visit.twin, xy, visit.rng, Carriage.TABLE, floor=floor)
        poses = Poses.join([*(take.poses for take in takes), bystander])
        starts = np.cumsum([0, *(len(take.time) for take in takes)])
        rows: dict[str, list[tuple]] = {take.name: [] for take in takes}
        for router, (name, receiver) in enumerate(zip(self._site.router_names, self.world.receivers, strict=True)):
            channel = visit.channel(router, poses)
            for take, start, stop in zip(takes, starts, starts[1:], strict=False):
                time, sent = take.time + self.world.clocks_s[router], channel[start:stop]
                if isinstance(receiver, Receiver):
                    if capture := self._capture(router, receiver, visit.csi(sent), visit.csi(channel[-1:]), time):
                        (out / take.name / f"{name}.pcap").write_bytes(pcap_header() + capture)
                else:
                    rows[take.name] += log_rows(receiver, name, sent, time, self._site.bandwidth)
        for name, table in rows.items():
            write_log(out / name, self.world, table)

    def _capture(self, router: int, receiver: Receiver, device: Complex, bystander: Complex, time: Float) -> bytes:
        """One router's records of one take, from the two senders' channels [frame, core, bin]."""
        sequence, between = np.rint(time * RATE_HZ).astype(int), time[BYSTANDER_EVERY - 1 :: BYSTANDER_EVERY]
        others = sequence[0] // BYSTANDER_EVERY + np.arange(len(between))
        own = receiver.receive(device, time, router, DEVICE, sequence)
        other = receiver.receive(bystander.repeat(len(between), 0), between + 0.5 / RATE_HZ, router, BYSTANDER, others)
        frames = Frames.join([own, other])
        channel = chanspec(self._site.channel, self._site.bandwidth)
        return pcap_records(*payloads(frames[np.argsort(frames.time)], channel))


def _evenly(count: int, frames: int) -> Int:
    """The middle frames of `count` equal stretches."""
    return (2 * np.arange(count) + 1) * frames // max(2 * count, 1)
