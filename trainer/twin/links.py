"""Links in a lived-in twin: from a carried phone's antennas, past its carrier and through the rooms, to each core."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.constants import speed_of_light

from edge.arrays import Complex, Int
from edge.csi.readings import FeatureSettings, Readings, read_frames, read_rssi, read_sounder
from edge.csi.subcarriers import SPACING_HZ, subcarrier_indices
from trainer.twin.antennas import Phones, RouterArray
from trainer.twin.carriers import Poses, open_share, past_body
from trainer.twin.meters import Meter
from trainer.twin.observation import Instrument, instruments
from trainer.twin.propagation import frequency_response
from trainer.twin.receiver import Receiver
from trainer.twin.scatter import Scatter
from trainer.twin.tracer import Multipath, Paths, phasor, trace
from trainer.twin.twins import Twin

PATHS = 24  # Traced for each link. Fainter ones drown in the scatter.
BATCH = 128  # Positions at a time, so that the work stays in the processor's cache.

Tracer = Callable[..., Paths]  # `trace`, or another ray tracer that is called like it.


def sense(
    twin: Twin,
    poses: Poses,
    settings: FeatureSettings,
    rng: Generator,
    phones: Phones | None = None,
    listeners: Sequence[Instrument] | None = None,
    width: Int | int | None = None,
    antennas: Int | int = 2,
    max_paths: int = PATHS,
) -> Readings:
    """One frame from each pose, as each router reads it. A reading's `time` is its pose's index; lost ones are absent.

    `phones` has one row, or one for each pose; without it, each pose has a new phone. `listeners` come from
    `instruments`; without them, the routers have new offsets. `width` in MHz and the number of `antennas` that send
    are one value or one for each pose, and matter only to CSI.
    """
    phones = Phones.draw(len(poses), rng) if phones is None else phones
    listeners = listeners or instruments(twin, settings.signal, rng)
    width, antennas = (
        np.broadcast_to(each, len(poses)) for each in (twin.bandwidth if width is None else width, antennas)
    )
    parts = [read_rssi(np.empty(0), np.empty(0, int), np.empty(0), settings)]
    for router, listener in enumerate(listeners):
        for rows, channel, senders in Links(twin, router).batches(poses, phones, max_paths):
            if isinstance(listener, Receiver):
                sent = csi(channel, senders, twin.bandwidth, antennas[rows])
                parts.append(read_frames(listener.hear(sent, rows.astype(float), router, width=width[rows]), settings))
            else:
                frame, *heard = listener.hear(one_antenna(channel), np.arange(len(rows)), twin.bandwidth)
                read: Callable[..., Readings] = read_rssi if isinstance(listener, Meter) else read_sounder
                parts.append(read(rows[frame], np.full(len(frame), router), *heard, settings))
    return Readings.join(parts)


class Links:
    """The channels to one router of a twin. Each traced path counts with

        a = (the core's answer) (the twist of its bounces) (the phone's field) (the body's effect) (its traced gain).

    In a twin with less `life` than 1, phones and bodies give way to an isotropic vertical antenna in the open.
    """

    def __init__(self, twin: Twin, router: int, tracer: Tracer = trace) -> None:
        self._twin, self._router, self._trace = twin, router, tracer
        self._array, self._scatter = RouterArray.of(twin, router), Scatter(twin, router)

    def batches(self, poses: Poses, phones: Phones, max_paths: int = PATHS) -> Iterator[tuple[Int, Multipath, Phones]]:
        """Some poses' indices, their channels [position, core, antenna, path], and their phones."""
        traced = self._trace(self._twin, self._router, poses.position, max_paths=max_paths, floor=poses.floor)
        for start in range(0, len(poses), BATCH):
            rows = np.arange(start, min(start + BATCH, len(poses)))
            senders = phones[rows % len(phones)]
            yield rows, self._channel(traced[rows], poses[rows], senders), senders

    def _channel(self, traced: Paths, poses: Poses, phones: Phones) -> Multipath:
        life, wavelength = min(self._twin.life, 1.0), speed_of_light / self._twin.centre_hz
        feeds = phones.turned_places(poses.attitude)[:, :, 0] * np.float32(life)
        field = phones.fields(poses.attitude, traced.departure, wavelength)
        if life < 1:
            field *= np.float32(np.sqrt(life))
            field[0] += np.float32(np.sqrt(1 - life)) * phasor(feeds @ traced.departure.swapaxes(1, 2) / wavelength)
        field *= (traced.amplitude * (1 + life * (past_body(poses, traced.departure, wavelength) - 1)))[:, None]
        field = self._scatter.depolarised(traced, field)
        gains = self._array.gains(traced.arrival).swapaxes(2, 3)
        specular = gains[0, :, :, None] * field[0, :, None] + gains[1, :, :, None] * field[1, :, None]

        places = poses.position + np.outer(np.take(self._twin.elevations, poses.floor), [0, 0, 1])
        tail = self._scatter.tail(traced, places[:, None] + feeds, gains[0, ..., 0], self._array.coupling)
        # A phone at any attitude puts half of its power into the polarisation that the router hears.
        share = 1 + life * (open_share(poses) / 2 - 1)
        tail = replace(tail, amplitude=tail.amplitude * np.sqrt(share)[:, None, None, None])
        gain = 10 ** (life * (phones.gain_db - poses.loss_db[:, None]) / 20)
        amplitude = np.concatenate([specular, tail.amplitude], axis=-1) * gain[:, None, :, None]
        return Multipath(amplitude, np.hstack([traced.delay_s, tail.delay_s]))


def csi(channel: Multipath, phones: Phones, bandwidth: int, antennas: Int | int = 2) -> Complex:
    """The field gain [position, core, bin]. Two antennas share the power, and the second is shifted in time."""
    both = np.broadcast_to(np.equal(antennas, 2), len(channel))[:, None, None]
    each = frequency_response(channel, bandwidth)
    shift = phasor(-SPACING_HZ * phones.shift_s[:, None, None] * subcarrier_indices(bandwidth) % 1)
    return (each[:, :, 0] + each[:, :, 1] * (shift * both)) * np.where(both, np.sqrt(0.5), 1).astype(np.float32)


def one_antenna(channel: Multipath) -> Multipath:
    """The channel [position, path] from the sender's first antenna to the first core, as a plain receiver has it."""
    return replace(channel, amplitude=channel.amplitude[:, 0, 0])
