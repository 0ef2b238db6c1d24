"""Fingerprints of a twin, made by the hub's own feature code."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from edge.arrays import Float, Int
from edge.csi.channels import chanspec
from edge.csi.fingerprints import Fingerprints, pool
from edge.csi.readings import FeatureSettings, Readings, read_frames, read_rssi, read_sounder
from edge.site import Site
from trainer.twin.meters import Meter, Sounder
from trainer.twin.propagation import Device, ideal_csi
from trainer.twin.receiver import Receiver
from trainer.twin.tracer import Paths

FRAMES_AT_ONCE = 1024

Instrument = Receiver | Meter | Sounder


def instruments(site: Site, signal: str, rng: Generator, calibrated: bool = False) -> list[Instrument]:
    """What listens at each router. `calibrated` ones have no gain or phase offsets, and every other fault."""
    if signal == "csi":
        primary = chanspec(site.channel, site.bandwidth) >> 8 & 7
        return [Receiver(each, site.bandwidth, calibrated, primary=primary) for each in rng.spawn(len(site.routers))]
    return [(Meter if signal == "rssi" else Sounder)(each, calibrated) for each in rng.spawn(len(site.routers))]


def observe(
    site: Site,
    xy: Float,
    settings: FeatureSettings,
    rng: Generator,
    frames: int = 4,
    listeners: Sequence[Instrument] | None = None,
    max_paths: int = 48,
    floor: Int | int = 0,
) -> Fingerprints:
    """One fingerprint for each position `xy` [position, 2], from `frames` sent there.

    `listeners` come from `instruments`. Without them, each call meets new routers with offsets of their own.
    """
    listeners = listeners or instruments(site, settings.signal, rng)
    device, step = Device(rng, len(xy)), max(FRAMES_AT_ONCE // frames, 1)
    columns = []
    for router, listener in enumerate(listeners):
        paths, parts = device.paths(site, router, xy, max_paths, floor), []
        for start in range(0, max(len(xy), 1), step):
            batch = paths[start : start + step]
            readings = _read(site, router, listener, batch, frames, settings)
            parts.append(pool(readings, readings.time.astype(int) // frames, len(batch), 1, settings))
        columns.append(vars(Fingerprints.join(parts)))
    return Fingerprints(**{name: np.concatenate([each[name] for each in columns], axis=1) for name in columns[0]})


def _read(
    site: Site, router: int, listener: Instrument, paths: Paths, frames: int, settings: FeatureSettings
) -> Readings:
    """Readings as from a lone router, whose times count the frames sent."""
    if isinstance(listener, Receiver):
        return read_frames(listener.hear(ideal_csi(site, router, paths).repeat(frames, axis=0)), settings)
    spot = np.arange(len(paths)).repeat(frames)
    if isinstance(listener, Meter):
        frame, rssi_dbm = listener.hear(paths, spot, site.bandwidth)
        return read_rssi(frame, np.zeros_like(frame), rssi_dbm, settings)
    frame, delay_ns, power_dbm = listener.hear(paths, spot, site.bandwidth)
    return read_sounder(frame, np.zeros_like(frame), delay_ns, power_dbm, settings)
