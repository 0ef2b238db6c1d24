"""From traced paths to what reaches each antenna: the diffuse tail, the device's pattern, and the subcarriers."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.constants import speed_of_light

from edge.arrays import Complex, Float, Int
from edge.csi.subcarriers import CORES, SPACING_HZ, subcarrier_indices
from edge.site import Site
from edge.site.geometry import area
from trainer.twin.tracer import Multipath, Paths, phasor, trace
from trainer.twin.twins import antenna_offsets, as_twin

DIFFUSE_PATHS = 24
DIFFUSE_SHARE = 0.3  # The tail's power over that of the traced paths after the first. Assumed.
ABSORPTION = 0.45  # Of a room's surfaces, in Sabine's reverberation time. Assumed.
DRIFT_M = 5.0  # A diffuse path moves through the whole tail while the device moves this far.
PATTERN_DB, PATTERN_LOBES = 1.5, 3  # The spread of a device's gain round the horizon, and its finest harmonic.
_FINE_SUBCARRIERS = 16
_BATCH = 32


def channels(
    site: Site, xy: Float, rng: Generator, heading: Float | None = None, max_paths: int = 48, floor: Int | int = 0
) -> Complex:
    """The field gain [position, router, core, bin] from a device at `xy` [position, 2], in FFT order.

    The device faces `heading` [position] in radians, or anywhere. Equal generators give the same device and tail.
    """
    device = Device(rng, len(xy), heading)
    found = np.empty((len(xy), len(site.routers), CORES, len(subcarrier_indices(site.bandwidth))), np.complex64)
    for router in range(len(site.routers)):
        found[:, router] = ideal_csi(site, router, device.paths(site, router, xy, max_paths, floor))
    return found


class Device:
    """A sender with an uneven pattern, which faces `heading` [position] in radians, or anywhere."""

    def __init__(self, rng: Generator, positions: int, heading: Float | None = None) -> None:
        self._tails, turns = rng.spawn(2)
        self._heading = (turns.uniform(0, 2 * np.pi, positions) if heading is None else heading).astype(np.float32)
        self._lobes = rng.normal(0, PATTERN_DB * np.sqrt(2 / PATTERN_LOBES) * np.log(10) / 20, PATTERN_LOBES).tolist()
        self._phases = rng.uniform(0, 2 * np.pi, PATTERN_LOBES).tolist()

    def paths(self, site: Site, router: int, xy: Float, max_paths: int = 48, floor: Int | int = 0) -> Paths:
        """The traced paths as this device radiates them, and after them the diffuse ones."""
        positions = np.column_stack([xy, np.full(len(xy), site.device_height)])
        traced = trace(site, router, positions, max_paths=max_paths, floor=floor)
        tail = diffuse_tail(site, traced, xy, self._tails)
        azimuth = np.arctan2(traced.departure[..., 1], traced.departure[..., 0]) - self._heading[:, None]
        nepers = sum(
            lobe * np.cos(order * azimuth + phase)
            for order, (lobe, phase) in enumerate(zip(self._lobes, self._phases, strict=True), 1)
        )
        traced = replace(traced, amplitude=traced.amplitude * np.exp(nepers))
        return Paths(
            *(np.concatenate(pair, axis=1) for pair in zip(vars(traced).values(), vars(tail).values(), strict=True))
        )


def diffuse_tail(site: Site, traced: Paths, xy: Float, rng: Generator) -> Paths:
    """What rough and small things scatter: plane waves from all round, whose delays thin out after the first path.

    They are a function of position, so a still device keeps its tail, and it fades over half a wavelength.
    """
    twin, shape = as_twin(site), (len(xy), DIFFUSE_PATHS)
    power, first = np.abs(traced.amplitude) ** 2, first_delay(traced)
    echoes = (power * (traced.delay_s > first)).sum(axis=1, keepdims=True)
    amplitude = np.sqrt(echoes * np.float32(DIFFUSE_SHARE * 10 ** (twin.diffuse_db / 10) / DIFFUSE_PATHS))

    arrival, departure = (random_directions(rng, DIFFUSE_PATHS) for _ in range(2))
    moved = np.asarray(xy) @ departure[:, :2].T
    quantile = (rng.random(DIFFUSE_PATHS) - moved / DRIFT_M) % 1
    delay_s = (first - reverberation_s(twin) * np.log1p(-0.99 * quantile)).astype(np.float32)
    turns = (rng.random(DIFFUSE_PATHS) + moved * twin.centre_hz / speed_of_light) % 1
    directions = (np.broadcast_to(each.astype(np.float32), (*shape, 3)) for each in (arrival, departure))
    return Paths(amplitude * phasor(turns), delay_s, *directions, np.ones(shape, np.int8))  # type: ignore[call-arg]


def reverberation_s(site: Site) -> float:
    """Sabine's time in which a room's echoes decay by a factor e: 4 V / (c S a), as if the floor were square."""
    floor = area(site.outline)
    mean_free_path = 4 * floor * site.height / (2 * floor + 4 * np.sqrt(floor) * site.height)
    return mean_free_path / (speed_of_light * ABSORPTION)


def first_delay(paths: Multipath) -> Float:
    """Seconds [position, 1] until the earliest path; 0 where there is none."""
    return np.where(paths.amplitude != 0, paths.delay_s, paths.delay_s.max(axis=1, keepdims=True)).min(
        axis=1, keepdims=True
    )


def at_cores(site: Site, router: int, paths: Paths) -> Complex:
    """Each path's amplitude [position, core, path] at the router's antennas, as a plane wave. Absent cores get 0.

    This is the steering vector exp(2 pi j p . u / wavelength), for an antenna at p and the angle of arrival u.
    """
    offsets = (antenna_offsets(site.routers[router]) * site.centre_hz / speed_of_light).astype(np.float32)
    found = np.zeros((len(paths), CORES, paths.amplitude.shape[1]), np.complex64)
    found[:, : len(offsets)] = paths.amplitude[:, None] * phasor((paths.arrival @ offsets.T).swapaxes(1, 2))
    return found


def ideal_csi(site: Site, router: int, paths: Paths) -> Complex:
    """The paths' sum [position, core, bin] at ideal antennas."""
    return frequency_response(Multipath(at_cores(site, router, paths), paths.delay_s), site.bandwidth)


def frequency_response(channel: Multipath, bandwidth: int) -> Complex:
    """H(f) = sum of a exp(-2 pi j f delay), as [position, ..., bin] in FFT order.

    A subcarrier's phase is a coarse step times a fine one, which saves sines.
    """
    numbers, paths = subcarrier_indices(bandwidth), channel.delay_s.shape[1]
    coarse, fine = (
        -SPACING_HZ * each.astype(np.float32) for each in (numbers[::_FINE_SUBCARRIERS], numbers[:_FINE_SUBCARRIERS])
    )
    found = np.empty((*channel.amplitude.shape[:-1], len(numbers)), np.complex64)
    for start in range(0, len(channel), _BATCH):
        batch = channel[start : start + _BATCH]
        steps = phasor(coarse[:, None] * batch.delay_s[:, None])[:, None]
        stepped = (batch.amplitude.reshape(len(batch), -1, 1, paths) * steps).reshape(len(batch), -1, paths)
        summed = stepped @ phasor(batch.delay_s[..., None] * fine)
        found[start : start + _BATCH] = summed.reshape(len(batch), *found.shape[1:])
    return found


def random_directions(rng: Generator, count: int) -> Float:
    """Unit vectors [path, 3], mostly near the horizon."""
    vectors = rng.normal(0, [1, 1, 0.4], (count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
