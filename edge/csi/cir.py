"""From subcarriers to taps: the channel impulse response (CIR), with delays counted from the first path.

A frame's own delay is the receiver's timing, not time of flight. Moving the first path to a fixed tap takes that
straight line out of the phase, and leaves the multipath and the phases between cores as they were.
"""

from functools import cache

import numpy as np

from edge.arrays import Complex, Float, Int
from edge.csi.clean import profile_of
from edge.csi.subcarriers import SPACING_HZ, subcarrier_indices, trusted

TAPS = 16
LEAD = 2  # The first path lies at this tap.
FIRST_PATH = 10 ** (-12 / 10)  # The first path is the earliest with this share of the strongest one's power.
SEARCH_S = 650e-9  # Far enough back to find the earliest of a sender's cyclically shifted antennas.
CYCLIC_SHIFTS_S = (200e-9, 400e-9)  # Of a second antenna, in 802.11n and ac.
LOOK_BACK_S = 110e-9  # How long before an antenna's strongest path its first is looked for.
DIP = 2.0  # How many times higher than the dip before it a second antenna's crest must be.

_EXCERPT = np.arange(-12, 24)  # The samples round the first path that the taps are interpolated from.
_FINE = np.arange(-3, 3, 0.25)  # Where its leading edge is looked for, in samples.
_STEPS = 32  # Shifts are rounded to this part of a sample.
HALF_RISE = 0.95  # A lone path's smoothed amplitude is half its peak this many samples before it.
_ROLL_OFF = 0.15  # The share of the band that is faded out, so that a path's ringing dies within the excerpt.


def impulse_response(csi: Complex, bandwidth: int) -> Complex:
    """Taps [frame, core, tap] of cleaned CSI [frame, core, bin], one over the bandwidth apart. Energy is kept."""
    length = csi.shape[2]
    back = round(SEARCH_S * SPACING_HZ * length)
    samples = _samples(csi, max(back + 4, len(_EXCERPT)))
    start = profile_of(samples)[:, :length].argmax(1) - back
    first = start + _first_rise(_stretch(samples, (start - 1) % length, back + 4))
    parts = _excerpt(samples, first, length)
    return (_aligner(parts, bandwidth) @ parts).view(np.complex64).swapaxes(1, 2)


def impulse_responses(csi: Complex, bandwidth: int) -> Complex:
    """The same for each of two antennas of the sender, one after the other: [frame, core, 2 * tap].

    With cyclic shift diversity (CSD), a sender delays the copy on its second antenna by 200 or 400 ns. That antenna
    fades on its own, so it is a second look at the same paths. Its taps are zero where there is none.
    """
    length, back = csi.shape[2], int(LOOK_BACK_S * bandwidth * 1e6)
    samples = _samples(_bridged(csi, bandwidth), len(_EXCERPT))
    crest, shift = _cyclic_shift(profile_of(_smoothed(samples))[:, 1 : length + 1], bandwidth)
    start = crest + 1 - back
    first = start + _first_rise(_stretch(samples, (start - 1) % length, back + 4))
    parts = _excerpt(samples, first, length)
    aligner = _aligner(parts, bandwidth)
    taps = np.zeros((len(csi), 2 * TAPS, csi.shape[1]), np.complex64)
    taps[:, :TAPS] = (aligner @ parts).view(np.complex64)
    if shift.any():
        taps[:, TAPS:] = (aligner @ _excerpt(samples, first + shift, length)).view(np.complex64)
        taps[shift == 0, TAPS:] = 0
    return taps.swapaxes(1, 2)


def path_taps(delay_s: Float, bandwidth: int, bridged: bool = False) -> Complex:
    """The taps [..., tap] that a path of unit energy leaves when it comes `delay_s` [...] after the first.

    They are those of `impulse_response`, or of `impulse_responses` if the gaps between subcarriers are `bridged`.
    """
    subcarriers, used = subcarrier_indices(bandwidth), trusted(bandwidth)
    used = abs(subcarriers) <= subcarriers[used].max() if bridged else used
    lag = (np.arange(TAPS) - LEAD) - np.asarray(delay_s)[..., None] * bandwidth * 1e6
    weight = used * _fade(subcarriers) / np.sqrt(used.sum() * len(subcarriers))
    return (np.exp(2j * np.pi * lag[..., None] * subcarriers / len(subcarriers)) @ weight).astype(np.complex64)


def _samples(csi: Complex, repeated: int) -> Complex:
    """The samples [frame, core, sample] are circular. With their start repeated, every stretch lies in one piece."""
    frames, cores, length = csi.shape
    samples = np.empty((frames, cores, length + repeated), np.complex64)
    np.fft.ifft(csi, norm="ortho", out=samples[..., :length])
    samples[..., length:] = samples[..., :repeated]
    return samples


def _bridged(csi: Complex, bandwidth: int) -> Complex:
    """With the pilots and the centre's subcarriers interpolated. As gaps they would echo each path at -18 to -27 dB."""
    gap, ends, steps, shares = _gaps(bandwidth)
    slope = np.angle(np.vecdot(csi[..., :-1], csi[..., 1:]).sum(1))  # Radians a subcarrier: the frame's mean delay.
    turn = shares * np.exp(1j * slope[:, None, None, None] * steps)
    csi = csi.copy()
    csi[..., gap] = (csi[..., ends] * turn).sum(2)
    return csi


def _cyclic_shift(profile: Float, bandwidth: int) -> tuple[Int, Int]:
    """The earlier antenna's crest [frame] in a circular profile [frame, sample], and the samples until the later's.

    The other antenna is a crest at a cyclic shift from the strongest one, with a dip between. Without it they are 0.
    """
    shifts, near, between = _shift_places(bandwidth)
    rows, peak = np.arange(len(profile)), profile.argmax(1)
    around = profile[rows[:, None], (peak[:, None] + np.arange(-abs(near).max(), abs(near).max() + 1)) % len(profile.T)]
    middle = around.shape[1] // 2
    crests = around[:, middle + near]  # [frame, shift, place]
    height = crests.max(2)
    clear = (height > FIRST_PATH * around[:, middle, None]) & (height > DIP * around[:, middle + between].min(2))
    best = (height * clear).argmax(1)
    shift = shifts[best] * clear[rows, best]
    return peak + np.where(shift < 0, near[best, crests[rows, best].argmax(1)], 0), abs(shift)


def _excerpt(samples: Complex, first: Int, length: int) -> Float:
    """Real and imaginary parts [frame, sample, part] round sample `first`. Interpolation is real, so it is cheaper."""
    excerpt = _stretch(samples, (first + _EXCERPT[0]) % length, len(_EXCERPT))
    return np.ascontiguousarray(excerpt.swapaxes(1, 2)).view(np.float32)


def _aligner(parts: Float, bandwidth: int) -> Float:
    """The matrix [frame, tap, sample] that reads an excerpt so that its first path lies at tap LEAD."""
    step = np.rint((_leading_edge(_smoother(bandwidth) @ parts) + HALF_RISE - _FINE[0]) * _STEPS).astype(int)
    return _shifts(bandwidth).take(step, 0, mode="clip")


def _stretch(samples: Complex, start: Int, length: int) -> Complex:
    """This many of the samples [frame, core, sample], from each frame's own start [frame]."""
    (frames, cores, size), (frame_step, core_step, step) = samples.shape, samples.strides
    shape, strides = (frames, size - length + 1, cores, length), (frame_step, step, core_step, step)
    return np.ndarray(shape, samples.dtype, samples, strides=strides)[np.arange(frames), start]


def _first_rise(samples: Complex) -> Int:
    """Where [frame] the profile first rises to FIRST_PATH of its peak, among the samples but the outer two."""
    profile = profile_of(_smoothed(samples))[:, 1:-1]
    return (profile >= FIRST_PATH * profile.max(1, keepdims=True)).argmax(1)


def _smoothed(samples: Complex) -> Complex:
    """As under a Hamming window on the subcarriers. The outer two samples of each core are spoilt."""
    smooth, flat = 2.35 * samples, samples.reshape(-1)
    smooth.reshape(-1)[1:-1] += flat[:-2] + flat[2:]
    return smooth


def _leading_edge(parts: Float) -> Float:
    """Where the first path reaches half its amplitude, in samples [frame]. Later paths move this less than its peak.

    `parts` [frame, place, part] has each core's real and imaginary parts at the places _FINE.
    """
    amplitude = np.sqrt(np.square(parts) @ np.ones(parts.shape[2], np.float32))
    rows, places = np.arange(len(parts)), np.arange(len(_FINE))
    falls = np.ones(amplitude.shape, bool)
    falls[:, :-1] = (amplitude[:, 1:] < amplitude[:, :-1]) & (_FINE[:-1] >= -0.5)
    crest = falls.argmax(1)
    half = amplitude[rows, crest] / 2
    below = (places * ((amplitude < half[:, None]) & (places < crest[:, None]))).argmax(1)
    low, high = amplitude[rows, below], amplitude[rows, below + 1]
    part = np.fmin(np.fmax((half - low) / np.maximum(high - low, 1e-30), 0), 1)
    return _FINE[below] + part * (_FINE[1] - _FINE[0])


def _fade(subcarriers: Int) -> Float:
    place = 2 * abs(subcarriers) / len(subcarriers)
    return np.cos(np.pi / 2 * np.clip((place - 1 + _ROLL_OFF) / _ROLL_OFF, 0, 1))


def _interpolator(places: Float, window: Float, subcarriers: Int) -> Float:
    """The matrix [..., place, sample] that weights the subcarriers by `window` and reads the excerpt at `places`."""
    lags, lag = np.unique(places[..., None] - _EXCERPT, return_inverse=True)
    pulse = np.cos(2 * np.pi * lags[:, None] * subcarriers / len(subcarriers)) @ window / len(subcarriers)
    return pulse.astype(np.float32)[lag]


@cache
def _smoother(bandwidth: int) -> Float:
    subcarriers = subcarrier_indices(bandwidth)
    return _interpolator(_FINE, 0.54 + 0.46 * np.cos(2 * np.pi * subcarriers / len(subcarriers)), subcarriers)


@cache
def _shifts(bandwidth: int) -> Float:
    subcarriers = subcarrier_indices(bandwidth)
    shifts = np.arange(_FINE[0], _FINE[-1] + HALF_RISE, 1 / _STEPS)
    return _interpolator(shifts[:, None] + np.arange(TAPS) - LEAD, _fade(subcarriers), subcarriers)


@cache
def _gaps(bandwidth: int) -> tuple[Int, Int, Float, Float]:
    """The untrusted bins [gap] within the band; and the bins [2, gap] on each side, their distances and shares."""
    subcarriers, known = subcarrier_indices(bandwidth), np.sort(subcarrier_indices(bandwidth)[trusted(bandwidth)])
    gap = np.flatnonzero(~trusted(bandwidth) & (abs(subcarriers) < known[-1]))
    ends = known[known.searchsorted(subcarriers[gap]) - np.array([[1], [0]])]
    steps = (subcarriers[gap] - ends).astype(np.float32)
    return gap, ends % len(subcarriers), steps, 1 - abs(steps) / abs(steps).sum(0)


@cache
def _shift_places(bandwidth: int) -> tuple[Int, Int, Int]:
    """The cyclic shifts [shift] in samples; and [shift, place], the samples near each and those on the way to it."""
    shifts = np.rint(np.outer(CYCLIC_SHIFTS_S, [1, -1]).ravel() * bandwidth * 1e6).astype(int)
    reach = bandwidth // 40
    between = np.rint(np.outer(shifts, np.linspace(0.3, 0.9, 7))).astype(int)
    return shifts, shifts[:, None] + np.arange(-reach, reach + 1), between
