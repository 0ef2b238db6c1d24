"""From subcarriers to taps: the channel impulse response (CIR), with delays counted from the first path.

The CIR is the unitary inverse DFT of the CSI H[k] on the channel's N subcarriers,

    h(t) = N^-1/2 sum_k H[k] exp(2 pi j k t / N),

where t is in samples, which are 1 / bandwidth apart. The receiver's symbol timing offset delays h by another amount in
every frame, so a frame's delay is not its time of flight. The first path's delay t0 is therefore estimated, and tap n
is h(t0 + n - LEAD). All cores share t0, which keeps the multipath and the phases between cores. The steps are:

1. Coarse timing finds the sample at which the power delay profile (PDP) first rises near its peak.
2. Fine timing finds the first path's leading edge, to a fraction of a sample.
3. A fractional-delay filter interpolates the taps from an excerpt of the samples round the first path.

docs/theory.md has the signal model.
"""

from functools import cache

import numpy as np

from edge.arrays import Complex, Float, Int
from edge.csi.clean import delay_profile
from edge.csi.subcarriers import CORES, SPACING_HZ, subcarrier_indices, trusted

TAPS = 16  # At 80 MHz they span 200 ns, and so end before the copy from a sender's second antenna.
LEAD = 2  # The first path lies at this tap. The taps before it hold the rise of its pulse.
# The first path is the earliest with this share of the strongest one's power. A lower one finds a
# weaker direct path, but is sooner met by noise and sidelobes.
FIRST_PATH = 10 ** (-12 / 10)
HALF_RISE = 0.95  # Samples. Under a Hamming window, a lone path's amplitude is half its peak this long before the peak.

# The first path is looked for up to this long before the PDP's peak, since a sender's antennas are cyclically shifted
# by up to 600 ns. Once the antennas are told apart, a shorter search stays clear of the one 200 ns away.
SEARCH_S = 650e-9
SEARCH_PER_ANTENNA_S = 110e-9
CYCLIC_SHIFTS_S = (200e-9, 400e-9)  # Of a second antenna, in 802.11n and ac.
PEAK_TO_DIP = 2.0  # A power ratio, which tells a second antenna's peak from the first one's decaying echoes.

# Offsets from the coarse first path, in samples.
_EXCERPT = np.arange(-12, 24)  # The samples that are interpolated: the taps, with about ten to spare on each side.
_FINE_STEP = 0.25
_FINE_GRID = np.arange(-3, 3, _FINE_STEP)  # Where the leading edge is looked for.
# Coarse timing marks the rise, so a peak before this place on that grid is not the first path's.
_EARLIEST_PEAK = int(_FINE_GRID.searchsorted(-0.5))
# [peak from there on, place]: the index of each place before the peak, and 0 for the others.
_PLACES_BEFORE = np.tril(np.tile(np.arange(len(_FINE_GRID)), (len(_FINE_GRID), 1)), -1)[_EARLIEST_PEAK:]
_LOOKS, _ONES = np.array([[0], [1]]), np.ones(2 * CORES, np.float32)

_STEPS_PER_SAMPLE = 32  # Fine timing is rounded to these, so that the filters can be tabulated.
_ROLL_OFF = 0.15  # The share of the band that is tapered, so that a path's ringing dies within the excerpt.
_HAMMING_CENTRE = 2.35  # A Hamming window on the subcarriers convolves the samples with [1, 0.54 / 0.23, 1].
_DIP_PLACES = np.linspace(0.3, 0.9, 7)  # Where the dip between two antennas is looked for, as shares of their shift.


def impulse_response(csi: Complex, bandwidth: int) -> Complex:
    """The taps [frame, core, tap] of cleaned CSI [frame, core, bin], on the CSI's scale of energy."""
    samples = _inverse_dft(csi)
    peak = delay_profile(samples)[:, : csi.shape[2]].argmax(1)
    first = _coarse_timing(_smoothed_profile(samples), peak, round(SEARCH_S * SPACING_HZ * csi.shape[2]))
    excerpt = _excerpt(samples, first)
    return (_alignment_filter(excerpt, bandwidth) @ excerpt).view(np.complex64).swapaxes(1, 2)


def impulse_responses(csi: Complex, bandwidth: int) -> Complex:
    """The taps of each of the sender's two antennas, one after the other: [frame, core, 2 * tap].

    With cyclic shift diversity (CSD), a sender delays the copy on its second antenna by 200 or 400 ns. That antenna
    fades on its own, so it is a second look at the same paths. It is read with the first antenna's fine timing, and its
    taps are zero where there is none.
    """
    samples = _inverse_dft(_fill_gaps(csi, bandwidth))
    profile = _smoothed_profile(samples)
    peak, shift = _find_cyclic_shift(profile, bandwidth)
    first = _coarse_timing(profile, peak, int(SEARCH_PER_ANTENNA_S * bandwidth * 1e6))
    excerpts = _excerpt(samples, first + shift * _LOOKS)  # [look, frame, sample, part]
    taps = _alignment_filter(excerpts[0], bandwidth) @ excerpts
    taps[1, shift == 0] = 0
    return taps.view(np.complex64).transpose(1, 3, 0, 2).reshape(*csi.shape[:2], 2 * TAPS)


def path_taps(delay_s: Float, bandwidth: int, bridged: bool = False) -> Complex:
    """The taps [..., tap] that a path of unit energy leaves when it comes `delay_s` [...] after the first.

    This is the system's pulse, close to a sinc. With the taper w, the bandwidth B and K subcarriers in use of N,

        tap n = (K N)^-1/2 sum_k w[k] exp(2 pi j k (n - LEAD - B delay) / N).

    It matches `impulse_response`, or `impulse_responses` if the gaps between subcarriers are `bridged`.
    """
    subcarriers, used = subcarrier_indices(bandwidth), trusted(bandwidth)
    used = abs(subcarriers) <= subcarriers[used].max() if bridged else used
    lag = (np.arange(TAPS) - LEAD) - np.asarray(delay_s)[..., None] * bandwidth * 1e6
    weight = used * _taper(subcarriers) / np.sqrt(used.sum() * len(subcarriers))
    return (np.exp(2j * np.pi * lag[..., None] * subcarriers / len(subcarriers)) @ weight).astype(np.complex64)


def _inverse_dft(csi: Complex) -> Complex:
    """The circular CIR [frame, core, sample]. Its first samples are repeated at the end, so that no excerpt wraps."""
    frames, cores, length = csi.shape
    samples = np.empty((frames, cores, length + len(_EXCERPT)), np.complex64)
    np.fft.ifft(csi, norm="ortho", out=samples[..., :length])
    samples[..., length:] = samples[..., : len(_EXCERPT)]
    return samples


def _smoothed_profile(samples: Complex) -> Float:
    """The circular PDP [frame, sample] with lower sidelobes, as under a Hamming window."""
    smooth, flat, length = _HAMMING_CENTRE * samples, samples.reshape(-1), samples.shape[2] - len(_EXCERPT)
    inner = smooth.reshape(-1)[1:-1]
    inner += flat[:-2]
    inner += flat[2:]
    profile = delay_profile(smooth)
    profile[:, 0] = profile[:, length]  # Each core's first sample had another core's as its neighbour.
    return profile[:, :length]


def _around(profile: Float, centre: Int, offsets: Int) -> Float:
    """A circular profile [frame, sample] at offsets [place] from each frame's centre, as [place, frame]."""
    return profile[np.arange(len(profile)), centre + offsets[:, None] & profile.shape[1] - 1]


def _coarse_timing(profile: Float, peak: Int, search: int) -> Int:
    """The first sample [frame], up to `search` before the peak, where the smoothed PDP is FIRST_PATH of its highest."""
    searched = _around(profile, peak, np.arange(-search, 2))
    return peak + ((searched >= FIRST_PATH * searched.max(0)).argmax(0) - search)


def _excerpt(samples: Complex, first: Int) -> Float:
    """The samples round `first` [..., frame], as [..., frame, sample, part]: each core's real and imaginary parts.

    The filters are real, so applying them to the parts is cheaper than a complex product.
    """
    (frames, cores, size), (frame_step, core_step, step) = samples.shape, samples.strides
    length = size - len(_EXCERPT)
    shape, strides = (frames, length, len(_EXCERPT), cores), (frame_step, step, step, core_step)
    excerpts = np.ndarray(shape, samples.dtype, samples, strides=strides)
    return np.ascontiguousarray(excerpts[np.arange(frames), first + _EXCERPT[0] & length - 1]).view(np.float32)


def _alignment_filter(excerpt: Float, bandwidth: int) -> Float:
    """The fractional-delay filter [frame, tap, sample] that puts the excerpt's first path at tap LEAD."""
    edge = _leading_edge(_oversampling_filter(bandwidth) @ excerpt)
    step = edge * (_FINE_STEP * _STEPS_PER_SAMPLE) + (HALF_RISE * _STEPS_PER_SAMPLE + 0.5)
    return _delay_filters(bandwidth).take(step.astype(int), 0, mode="clip")


def _leading_edge(oversampled: Float) -> Float:
    """Where on _FINE_GRID the first path reaches half its amplitude [frame]. Later paths move this less than its peak.

    `oversampled` [frame, place, part] is the excerpt on that grid. The edge is interpolated linearly between places.
    """
    amplitude = np.sqrt(np.square(oversampled) @ _ONES[: oversampled.shape[2]])
    rows, late = np.arange(len(amplitude)), amplitude[:, _EARLIEST_PEAK:]
    falls = np.ones(late.shape, bool)
    np.less(late[:, 1:], late[:, :-1], out=falls[:, :-1])
    peak = falls.argmax(1)
    amplitude -= late[rows, peak, None] / 2
    last_below = (_PLACES_BEFORE.take(peak, 0) * (amplitude < 0)).argmax(1)
    low, high = amplitude[rows, last_below + _LOOKS]
    return last_below + np.fmin(np.fmax(low / np.minimum(low - high, -1e-30), 0), 1)


@cache
def _oversampling_filter(bandwidth: int) -> Float:
    """The matrix [place, sample] that reads an excerpt on _FINE_GRID, under a Hamming window."""
    subcarriers = subcarrier_indices(bandwidth)
    hamming = 0.54 + 0.46 * np.cos(2 * np.pi * subcarriers / len(subcarriers))
    return _interpolator(_FINE_GRID, hamming, subcarriers)


@cache
def _delay_filters(bandwidth: int) -> Float:
    """The fractional-delay filters [step, tap, sample], one for each delay that fine timing can give."""
    subcarriers = subcarrier_indices(bandwidth)
    delays = np.arange(_FINE_GRID[0], _FINE_GRID[-1] + HALF_RISE, 1 / _STEPS_PER_SAMPLE)
    return _interpolator(delays[:, None] + np.arange(TAPS) - LEAD, _taper(subcarriers), subcarriers)


def _interpolator(places: Float, window: Float, subcarriers: Int) -> Float:
    """The matrix [..., place, sample] that reads an excerpt at `places`, by band-limited interpolation.

    For a window w [bin] on the subcarriers, its kernel is p(lag) = 1/N sum_k w[k] cos(2 pi k lag / N). The places are
    whole steps of fine timing.
    """
    at, sample = (np.rint(each * _STEPS_PER_SAMPLE).astype(np.int16) for each in (places, _EXCERPT))
    steps = at[..., None] - sample
    lags = np.arange(steps.min(), steps.max() + 1) / _STEPS_PER_SAMPLE
    kernel = np.array([np.cos(2 * np.pi * lag * subcarriers / len(subcarriers)) @ window for lag in lags])
    return (kernel / len(subcarriers)).astype(np.float32)[steps - steps.min()]


def _taper(subcarriers: Int) -> Float:
    """A window [bin] that is flat, and falls to zero as a quarter cosine over the outer _ROLL_OFF of the band."""
    frequency = 2 * abs(subcarriers) / len(subcarriers)  # 1 at the band's edges.
    return np.cos(np.pi / 2 * np.clip((frequency - 1 + _ROLL_OFF) / _ROLL_OFF, 0, 1))


def _fill_gaps(csi: Complex, bandwidth: int) -> Complex:
    """The CSI with the pilots and the subcarriers round DC interpolated. As gaps they give sidelobes of -18 to -27 dB.

    Each is a weighted mean of its two trusted neighbours, rotated along the phase slope of the frame's mean delay.
    """
    gaps, neighbours, distances, weights = _gaps(bandwidth)
    lag = np.vecdot(csi[..., :-1], csi[..., 1:]).sum(1)[:, None, None]
    turn = np.arctan2(lag.imag, lag.real) * distances  # [frame, side, gap], in radians.
    rotated = csi.take(neighbours, 2) * ((np.cos(turn) + 1j * np.sin(turn)) * weights)[:, None]
    csi = csi.copy()
    csi[..., gaps] = rotated[:, :, 0] + rotated[:, :, 1]
    return csi


@cache
def _gaps(bandwidth: int) -> tuple[Int, Int, Float, Float]:
    """The untrusted bins [gap] within the band; and their neighbours' bins, distances and weights, each [side, gap]."""
    subcarriers = subcarrier_indices(bandwidth)
    known = np.sort(subcarriers[trusted(bandwidth)])
    gaps = np.flatnonzero(~trusted(bandwidth) & (abs(subcarriers) < known[-1]))
    neighbours = known[known.searchsorted(subcarriers[gaps]) - np.array([[1], [0]])]
    distances = (subcarriers[gaps] - neighbours).astype(np.float32)
    return gaps, neighbours % len(subcarriers), distances, 1 - abs(distances) / abs(distances).sum(0)


def _find_cyclic_shift(profile: Float, bandwidth: int) -> tuple[Int, Int]:
    """The earlier antenna's peak [frame] in a circular PDP [frame, sample], and the samples [frame] to the later's.

    The weaker antenna shows as a peak one cyclic shift before or after the highest, with a dip between the two.
    Without such a peak, the shift is 0.
    """
    shifts, offsets, near = _shift_candidates(bandwidth)
    rows, highest = np.arange(len(profile)), profile.argmax(1)
    seen = _around(profile, highest, offsets.ravel()).reshape(*offsets.shape, -1)  # [place, shift, frame]
    candidates = seen[:near]
    height = candidates.max(0)
    height *= height > np.maximum(FIRST_PATH * seen[-1], PEAK_TO_DIP * seen[near:-1].min(0))
    best = height.argmax(0)
    shift = shifts[best] * (height[best, rows] > 0)
    return highest + (shift < 0) * offsets[candidates[:, best, rows].argmax(0), best], abs(shift)


@cache
def _shift_candidates(bandwidth: int) -> tuple[Int, Int, int]:
    """The cyclic shifts [shift] of either sign, in samples; offsets [place, shift] from the highest peak; and a count.

    That many of the offsets lie near each shift. Those that follow lie before it, and the last is 0.
    """
    shifts = np.rint(np.outer(CYCLIC_SHIFTS_S, [1, -1]).ravel() * bandwidth * 1e6).astype(int)
    tolerance = bandwidth // 40  # The whole samples in 25 ns.
    near, between = shifts + np.arange(-tolerance, tolerance + 1)[:, None], np.rint(np.outer(_DIP_PLACES, shifts))
    return shifts, np.vstack([near, between, 0 * shifts]).astype(int), len(near)
