"""The paths that the plan gives between a router and places, and the channel model's inputs from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Bool, Float, Real, Table
from edge.csi.cir import FIRST_PATH, HALF_RISE
from edge.site import Site
from trainer.methods.default.model.delay_bins import DELAY_BINS, bin_powers, usual_powers
from trainer.methods.default.model.places import Places
from trainer.twin import perturb, trace

PATHS = 16  # The strongest of each link. The diffuse power stands for the rest.
_TRACED_PATHS = 32  # The link's power is the sum of these.
PATH_FEATURES, LINK_FEATURES = 7, 4  # See `_link_parts`.
ABREAST = 3  # The place of `TracedPaths.abreast` among a path's features.
_CLEARANCE_M = 0.1  # A device on a stair is kept this far within its floor's height.
_FAINTEST = 1e-13  # The power gain of a place to which no path leads.
_EDGE_STEP_TAPS = 0.25
_EDGE_TAPS = np.arange(-1.5, 5, _EDGE_STEP_TAPS, dtype=np.float32)  # Where the leading edge is looked for.


@dataclass(frozen=True)
class TracedPaths(Table):
    """One router's strongest paths [place, path], strongest first. A base stores them under these names."""

    share: Float  # Of the place's energy.
    delay_ns: Float  # After the first path.
    arrival: Float  # [place, path, 3]: the angle of arrival at the router, as a unit vector along the site's axes.
    abreast: Float  # The cosine between its angle of departure and the strongest path's. Near 1, one body blocks both.
    bounces: Float
    power_db: Float  # [place]
    first_ns: Float  # [place]: the first path's time of flight.

    @classmethod
    def nothing(cls, places: int, paths: int) -> "TracedPaths":
        """For a router without a position."""
        each, zero = np.zeros((places, paths), np.float32), np.zeros(places, np.float32)
        return cls(each, each, np.zeros((places, paths, 3), np.float32), each, each, zero, zero)


class Links(NamedTuple):
    """Traced paths as tensors [router, place, ...], for frames of one width."""

    share: Tensor  # [..., path]
    bin_power: Tensor  # [..., delay error, bin, path]: the power that each path would leave if it had all the energy.
    usual_power: Tensor  # [..., bin]: the power in a usual room; zero for a bin that this width lacks.
    arrival: Tensor  # [..., path, 3]
    path_features: Tensor  # [..., path, PATH_FEATURES]
    features: Tensor  # [..., LINK_FEATURES]
    between_floors: Tensor  # 1 where the place is on another floor than the router.

    @classmethod
    def of(cls, routers: Sequence[TracedPaths], width: int, centre_hz: float, between: Bool | bool = False) -> "Links":
        each = [_link_parts(traced, width, centre_hz) for traced in routers]
        parts = [*map(np.stack, zip(*each, strict=True)), np.broadcast_to(between, (len(routers), len(routers[0])))]
        return cls(*(torch.from_numpy(part.astype(np.float32)) for part in parts))

    def at(self, places: Any) -> "Links":
        return Links(*(part[:, places] for part in self))


def make_twins(site: Site, count: int, seed: int) -> list[Site]:
    """The plan itself, and perturbed copies."""
    rng = np.random.default_rng([seed, 1])
    return [perturb(site, rng, float(number > 0)) for number in range(count)]


def trace_paths(twins: Sequence[Site], router: int, places: Places, paths: int = PATHS) -> TracedPaths:
    """The first twin's paths to the places, with the power and the time of flight averaged over all twins."""
    columns: list[Real] = []
    power_db, first_ns = [], []
    for twin in twins:
        height = (twin.device_height + places.climb).clip(_CLEARANCE_M, twin.height - _CLEARANCE_M)
        positions = np.column_stack([places.xy, np.where(places.climb == 0, twin.device_height, height)])
        traced = trace(twin, router, positions, max_paths=_TRACED_PATHS, floor=places.floor)
        energy = np.square(abs(traced.amplitude))
        total = energy.sum(1) + np.float32(_FAINTEST)
        first_s = np.where(energy >= FIRST_PATH * energy.max(1, keepdims=True), traced.delay_s, np.inf).min(1)
        power_db.append(10 * np.log10(total))
        first_ns.append(first_s * 1e9)
        if not columns:
            columns = [
                energy / total[:, None],
                (traced.delay_s - first_s[:, None]) * 1e9 * (energy > 0),
                traced.arrival,
                np.vecdot(traced.departure, traced.departure[:, :1]),
                traced.bounces,
            ]
    share, delay_ns, arrival, abreast, bounces = (each[:, :paths].astype(np.float32) for each in columns)
    return TracedPaths(share, delay_ns, arrival, abreast, bounces, np.mean(power_db, 0), np.median(first_ns, 0))


def _link_parts(traced: TracedPaths, width: int, centre_hz: float) -> tuple[Float, ...]:
    """The fields of `Links` for one router. The plain numbers here only scale each feature to about unit size."""
    delay_taps = traced.delay_ns * np.float32(width * 1e-3)
    delay_taps = delay_taps - _perceived_start(traced.share, delay_taps)[:, None]
    path_features = [
        np.log(traced.share + 1e-3) / 2 + 1.5,
        np.arcsinh(traced.delay_ns / 10) - 1,
        3 * traced.arrival[..., 2],
        traced.abreast,
        traced.abreast.clip(0) ** 8,
        traced.bounces == 0,
        traced.bounces.clip(0, 4) / 2 - 1,
    ]
    flight_ns = traced.first_ns.clip(1, 1e3)
    over_free_space_db = traced.power_db + 20 * np.log10(4 * np.pi * centre_hz * flight_ns * 1e-9)
    features = [
        np.log(flight_ns / 15),
        over_free_space_db.clip(-40, 10) / 10,
        3 * traced.share[:, 0] - 1.5,
        np.full(len(traced), np.log2(width / 40)),
    ]
    bin_power = np.moveaxis(bin_powers(delay_taps, width), 1, 3)
    usual_power = np.broadcast_to(usual_powers(width), (len(traced), DELAY_BINS))
    return traced.share, bin_power, usual_power, traced.arrival, np.stack(path_features, -1), np.stack(features, -1)


def _perceived_start(share: Float, delay_taps: Float) -> Float:
    """Where `edge.csi.cir` would put the first path, in taps [place], by the leading edge of the mean delay profile.

    That edge is where the power first reaches a quarter of the first peak's.
    """
    lag = (_EDGE_TAPS[:, None] - delay_taps[:, None]) / np.float32(HALF_RISE)
    profile = (np.exp2(-2 * np.square(lag).clip(max=20)) @ share[..., None])[..., 0]
    rows = np.arange(len(share))
    peaks = (np.diff(profile, append=np.float32(-1)) < 0) & (profile >= FIRST_PATH * profile.max(1, keepdims=True))
    quarter = profile[rows, peaks.argmax(1)] / 4
    above = (profile >= quarter[:, None]).argmax(1).clip(1)
    low, high = profile[rows, above - 1], profile[rows, above]
    return _EDGE_TAPS[above - 1] + _EDGE_STEP_TAPS * ((quarter - low) / (high - low).clip(1e-12)).clip(0, 1) + HALF_RISE
