"""Links in a tidy twin, which the paper's methods learn from: ideal antennas, and a device that nobody holds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.constants import speed_of_light

from edge.arrays import Complex, Float
from edge.csi.fingerprints import Fingerprints, pool
from edge.csi.readings import FeatureSettings, Readings, read_frames
from edge.csi.subcarriers import CORES
from edge.site import Site
from trainer.twin.buildings.twins import antenna_offsets
from trainer.twin.radios.meters import Instrument, read_without_csi
from trainer.twin.radios.receiver import Receiver
from trainer.twin.tracing.diffuse import diffuse_paths
from trainer.twin.tracing.multipath import Multipath, Paths, frequency_response, phasor
from trainer.twin.tracing.tracer import trace

PATTERN_DB = 1.5  # The standard deviation of a device's gain round the horizon. Assumed.
PATTERN_HARMONICS = 3  # Of that gain in azimuth. Assumed.
FRAMES_AT_ONCE = 1024  # This bounds the memory.


def observe(
    site: Site, xy: Float, settings: FeatureSettings, rng: Generator, receivers: Sequence[Instrument], frames: int = 4
) -> Fingerprints:
    """One fingerprint for each position `xy` [position, 2], made by the hub's own code from `frames` sent there.

    `receivers` come from `instruments`.
    """
    device, step = Device(rng, len(xy)), max(FRAMES_AT_ONCE // frames, 1)
    columns = []
    for router, receiver in enumerate(receivers):
        paths, parts = device.paths(site, router, xy), []
        for start in range(0, max(len(xy), 1), step):
            batch = paths[start : start + step]
            readings = _read(site, router, receiver, batch, frames, settings)
            parts.append(pool(readings, readings.time.astype(int) // frames, len(batch), 1, settings))
        columns.append(vars(Fingerprints.join(parts)))
    return Fingerprints(**{name: np.concatenate([each[name] for each in columns], axis=1) for name in columns[0]})


class Device:
    """A sender with an uneven pattern, which faces `heading` [position] in radians, or anywhere.

    Its field gain at the azimuth of departure phi is exp(sum over n of b_n cos(n (phi - heading) + p_n)).
    """

    def __init__(self, rng: Generator, positions: int, heading: Float | None = None) -> None:
        self._diffuse_rng, heading_rng = rng.spawn(2)
        heading = heading_rng.uniform(0, 2 * np.pi, positions) if heading is None else heading
        self._heading = heading.astype(np.float32)
        spread_nepers = PATTERN_DB * np.sqrt(2 / PATTERN_HARMONICS) * np.log(10) / 20
        self._sizes = rng.normal(0, spread_nepers, PATTERN_HARMONICS).tolist()
        self._phases = rng.uniform(0, 2 * np.pi, PATTERN_HARMONICS).tolist()

    def paths(self, site: Site, router: int, xy: Float) -> Paths:
        """The traced paths as this device radiates them, and after them the diffuse ones."""
        traced = trace(site, router, np.column_stack([xy, np.full(len(xy), site.device_height)]))
        diffuse = diffuse_paths(site, traced, xy, self._diffuse_rng)
        azimuth = np.arctan2(traced.departure[..., 1], traced.departure[..., 0]) - self._heading[:, None]
        harmonics = enumerate(zip(self._sizes, self._phases, strict=True), 1)
        nepers = sum(size * np.cos(order * azimuth + phase) for order, (size, phase) in harmonics)
        return Paths.side_by_side([replace(traced, amplitude=traced.amplitude * np.exp(nepers)), diffuse])


def at_cores(site: Site, router: int, paths: Paths) -> Complex:
    """Each path's amplitude [position, core, path] at the router's antennas, as a plane wave. Absent cores get 0.

    The steering vector is exp(2 pi j p . u / wavelength), for an antenna at p and the angle of arrival u.
    """
    offsets = (antenna_offsets(site.routers[router]) * site.centre_hz / speed_of_light).astype(np.float32)
    amplitude = np.zeros((len(paths), CORES, paths.amplitude.shape[1]), np.complex64)
    amplitude[:, : len(offsets)] = paths.amplitude[:, None] * phasor((paths.arrival @ offsets.T).swapaxes(1, 2))
    return amplitude


def ideal_csi(site: Site, router: int, paths: Paths) -> Complex:
    """The channel frequency response [position, core, bin] at ideal antennas."""
    return frequency_response(Multipath(at_cores(site, router, paths), paths.delay_s), site.bandwidth)


def _read(
    site: Site, router: int, receiver: Instrument, paths: Paths, frames: int, settings: FeatureSettings
) -> Readings:
    """Readings as from a lone router, whose times count the frames sent."""
    if isinstance(receiver, Receiver):
        return read_frames(receiver.receive(ideal_csi(site, router, paths).repeat(frames, axis=0)), settings)
    position = np.arange(len(paths)).repeat(frames)
    return read_without_csi(receiver, paths, position, np.arange(len(position)), 0, site.bandwidth, settings)
