"""Links in a lived-in twin: from a phone's antennas, past its owner's body and through the rooms, to each core."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.constants import speed_of_light

from edge.arrays import Complex, Int
from edge.csi.readings import FeatureSettings, Readings, read_frames, read_rssi
from edge.csi.subcarriers import SPACING_HZ, subcarrier_indices
from trainer.twin.buildings.twins import Twin
from trainer.twin.people.bodies import Poses, body_gain, open_share
from trainer.twin.radios.antennas import CYCLIC_SHIFT_S, Phones, RouterArray
from trainer.twin.radios.meters import Instrument, instruments, read_without_csi
from trainer.twin.radios.receiver import Receiver
from trainer.twin.tracing.diffuse import DiffuseMultipath
from trainer.twin.tracing.multipath import Multipath, Paths, frequency_response, phasor
from trainer.twin.tracing.tracer import trace

PATHS = 24  # Traced for each link. Fainter ones drown in the diffuse multipath.
BATCH = 128  # Positions at a time, so that the work stays in the processor's cache.

Tracer = Callable[..., Paths]  # `trace`, or another ray tracer that is called like it.


def sense(
    twin: Twin,
    poses: Poses,
    settings: FeatureSettings,
    rng: Generator,
    phones: Phones | None = None,
    receivers: Sequence[Instrument] | None = None,
    width: Int | int | None = None,
    antennas: Int | int = 2,
) -> Readings:
    """One frame from each pose, as each router reads it. A reading's `time` is its pose's index; lost ones are absent.

    `phones` has one row, or one for each pose; without it, each pose has a new phone. `receivers` come from
    `instruments`; without them, the routers have new offsets. `width` in MHz and the number of `antennas` that send
    are one value or one for each pose, and matter only to CSI.
    """
    phones = Phones.draw(len(poses), rng) if phones is None else phones
    receivers = receivers or instruments(twin, settings.signal, rng)
    width = np.broadcast_to(twin.bandwidth if width is None else width, len(poses))
    antennas = np.broadcast_to(antennas, len(poses))
    parts = [read_rssi(np.empty(0), np.empty(0, int), np.empty(0), settings)]  # So that no poses give no readings.
    for router, receiver in enumerate(receivers):
        for rows, channel in Links(twin, router).batches(poses, phones):
            if isinstance(receiver, Receiver):
                response = csi(channel, twin.bandwidth, antennas[rows])
                frames = receiver.receive(response, rows.astype(float), router, width=width[rows])
                parts.append(read_frames(frames, settings))
            else:
                single, each = one_antenna(channel), np.arange(len(rows))
                parts.append(read_without_csi(receiver, single, each, rows, router, twin.bandwidth, settings))
    return Readings.join(parts)


class Links:
    """The MIMO channels from phones to one router of a twin: the traced paths, and then the diffuse taps.

    From the phone's antenna n to core m, a traced path with the gain a has the coefficient

        a_mn = a  C_m(arrival)^T  J  E_n(departure)  B(departure).

    C and E are the two antennas' patterns in both polarisations, J is the Jones matrix of the path's bounces, and B is
    the body's gain. As a twin's `life` falls from 1 to 0, phone and body give way to an isotropic vertical antenna.
    """

    def __init__(self, twin: Twin, router: int, tracer: Tracer = trace) -> None:
        self._twin, self._router, self._trace = twin, router, tracer
        self._array, self._diffuse = RouterArray.of(twin, router), DiffuseMultipath(twin, router)

    def batches(self, poses: Poses, phones: Phones, max_paths: int = PATHS) -> Iterator[tuple[Int, Multipath]]:
        """The indices of some poses at a time, and their channels [position, core, antenna, path]."""
        traced = self._trace(self._twin, self._router, poses.position, max_paths=max_paths, floor=poses.floor)
        return self.along(traced, poses, phones)

    def along(self, traced: Paths, poses: Poses, phones: Phones) -> Iterator[tuple[Int, Multipath]]:
        """The same, from paths that have been traced."""
        for start in range(0, len(poses), BATCH):
            rows = np.arange(start, min(start + BATCH, len(poses)))
            yield rows, self._channel(traced[rows], poses[rows], phones[rows % len(phones)])

    def _channel(self, traced: Paths, poses: Poses, phones: Phones) -> Multipath:
        life, wavelength = min(self._twin.life, 1.0), speed_of_light / self._twin.centre_hz
        feeds = phones.source_offsets(poses.attitude)[:, :, 0] * np.float32(life)
        field = phones.fields(poses.attitude, traced.departure, wavelength)
        if life < 1:
            field *= np.float32(np.sqrt(life))
            field[0] += np.float32(np.sqrt(1 - life)) * phasor(feeds @ traced.departure.swapaxes(1, 2) / wavelength)
        field *= (traced.amplitude * (1 + life * (body_gain(poses, traced.departure, wavelength) - 1)))[:, None]
        field = self._diffuse.depolarised(traced, field)
        vertical, horizontal = self._array.steering(traced.arrival).swapaxes(2, 3)
        specular = vertical[:, :, None] * field[0, :, None] + horizontal[:, :, None] * field[1, :, None]

        positions = poses.position + np.outer(np.take(self._twin.elevations, poses.floor), [0, 0, 1])
        diffuse = self._diffuse.taps(traced, positions[:, None] + feeds, vertical[..., 0], self._array.coupling)
        # A phone at any attitude puts half of its power into the polarisation that the router receives.
        share = 1 + life * (open_share(poses) / 2 - 1)
        amplitude = np.concatenate([specular, diffuse.amplitude * np.sqrt(share)[:, None, None, None]], axis=-1)
        gain = 10 ** (life * (phones.gain_db - poses.loss_db[:, None]) / 20)
        return Multipath(amplitude * gain[:, None, :, None], np.hstack([traced.delay_s, diffuse.delay_s]))


def csi(channel: Multipath, bandwidth: int, antennas: Int | int = 2) -> Complex:
    """The frequency response [position, core, bin] to a stream that is sent from one or two `antennas`.

    Two share the power, with cyclic delay diversity: H = (H_1 + H_2 exp(-2 pi j f shift)) / sqrt(2).
    """
    both = np.broadcast_to(np.equal(antennas, 2), len(channel))[:, None, None]
    each = frequency_response(channel, bandwidth)
    shift = phasor(-SPACING_HZ * CYCLIC_SHIFT_S * subcarrier_indices(bandwidth) % 1)
    return (each[:, :, 0] + each[:, :, 1] * (shift * both)) * np.where(both, np.sqrt(0.5), 1).astype(np.float32)


def one_antenna(channel: Multipath) -> Multipath:
    """The channel [position, path] from the sender's first antenna to the first core, as a plain receiver has it."""
    return replace(channel, amplitude=channel.amplitude[:, 0, 0])
