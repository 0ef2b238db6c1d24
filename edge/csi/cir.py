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
from edge.csi.subcarriers import SPACING_HZ, subcarrier_indices, trusted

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
_FINE_GRID = np.arange(-3, 3, 0.25)  # Where the leading edge is looked for.
_EARLIEST_PEAK = -0.5  # Coarse timing marks the rise, so an earlier peak is not the first path's.

_STEPS_PER_SAMPLE = 32  # Fine timing is rounded to these, so that the filters can be tabulated.
_ROLL_OFF = 0.15  # The share of the band that is tapered, so that a path's ringing dies within the excerpt.
_HAMMING_CENTRE = 2.35  # A Hamming window on the subcarriers convolves the samples with [1, 0.54 / 0.23, 1].
_SEARCH_MARGIN = 4  # Samples added to a search: the peak, the one after it, and the two that smoothing spoils.
_DIP_PLACES = np.linspace(0.3, 0.9, 7)  # Where the dip between two antennas is looked for, as shares of their shift.


def impulse_response(csi: Complex, bandwidth: int) -> Complex:
    """The taps [frame, core, tap] of cleaned CSI [frame, core, bin], on the CSI's scale of energy."""
    length = csi.shape[2]
    search = round(SEARCH_S * SPACING_HZ * length)
    samples = _inverse_dft(csi, max(search + _SEARCH_MARGIN, len(_EXCERPT)))
    peak = delay_profile(samples)[:, :length].argmax(1)
    excerpt = _excerpt(samples, _coarse_timing(samples, peak, search, length), length)
    return (_alignment_filter(excerpt, bandwidth) @ excerpt).view(np.complex64).swapaxes(1, 2)


def impulse_responses(csi: Complex, bandwidth: int) -> Complex:
    """The taps of each of the sender's two antennas, one after the other: [frame, core, 2 * tap].

    With cyclic shift diversity (CSD), a sender delays the copy on its second antenna by 200 or 400 ns. That antenna
    fades on its own, so it is a second look at the same paths. It is read with the first antenna's fine timing, and its
    taps are zero where there is none.
    """
    length, search = csi.shape[2], int(SEARCH_PER_ANTENNA_S * bandwidth * 1e6)
    samples = _inverse_dft(_fill_gaps(csi, bandwidth), len(_EXCERPT))
    profile = delay_profile(_hamming_smoothed(samples))[:, 1 : length + 1]  # Smoothing spoils sample 0.
    peak, shift = _find_cyclic_shift(profile, bandwidth)
    first = _coarse_timing(samples, peak + 1, search, length)
    excerpt = _excerpt(samples, first, length)
    alignment = _alignment_filter(excerpt, bandwidth)
    taps = np.zeros((len(csi), 2 * TAPS, csi.shape[1]), np.complex64)
    taps[:, :TAPS] = (alignment @ excerpt).view(np.complex64)
    if shift.any():
        taps[:, TAPS:] = (alignment @ _excerpt(samples, first + shift, length)).view(np.complex64)
        taps[shift == 0, TAPS:] = 0
    return taps.swapaxes(1, 2)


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


def _inverse_dft(csi: Complex, repeated: int) -> Complex:
    """The circular CIR [frame, core, sample]. Its first samples are `repeated` at the end, so that no slice wraps."""
    frames, cores, length = csi.shape
    samples = np.empty((frames, cores, length + repeated), np.complex64)
    np.fft.ifft(csi, norm="ortho", out=samples[..., :length])
    samples[..., length:] = samples[..., :repeated]
    return samples


def _slices(samples: Complex, start: Int, length: int) -> Complex:
    """This many of the samples [frame, core, sample], from each frame's own start [frame]."""
    (frames, cores, size), (frame_step, core_step, step) = samples.shape, samples.strides
    shape, strides = (frames, size - length + 1, cores, length), (frame_step, step, core_step, step)
    return np.ndarray(shape, samples.dtype, samples, strides=strides)[np.arange(frames), start]


def _coarse_timing(samples: Complex, peak: Int, search: int, length: int) -> Int:
    """The first sample [frame], up to `search` before the peak, where the smoothed PDP is FIRST_PATH of its highest."""
    start = peak - search
    searched = _slices(samples, (start - 1) % length, search + _SEARCH_MARGIN)
    profile = delay_profile(_hamming_smoothed(searched))[:, 1:-1]
    return start + (profile >= FIRST_PATH * profile.max(1, keepdims=True)).argmax(1)


def _hamming_smoothed(samples: Complex) -> Complex:
    """The samples with lower sidelobes, as under a Hamming window. Each core's first and last are spoilt."""
    smooth, flat = _HAMMING_CENTRE * samples, samples.reshape(-1)
    smooth.reshape(-1)[1:-1] += flat[:-2] + flat[2:]
    return smooth


def _excerpt(samples: Complex, first: Int, length: int) -> Float:
    """The samples round `first` [frame], as [frame, sample, part]: each core's real and imaginary parts.

    The filters are real, so applying them to the parts is cheaper than a complex product.
    """
    excerpt = _slices(samples, (first + _EXCERPT[0]) % length, len(_EXCERPT))
    return np.ascontiguousarray(excerpt.swapaxes(1, 2)).view(np.float32)


def _alignment_filter(excerpt: Float, bandwidth: int) -> Float:
    """The fractional-delay filter [frame, tap, sample] that puts the excerpt's first path at tap LEAD."""
    first_path = _leading_edge(_oversampling_filter(bandwidth) @ excerpt) + HALF_RISE
    step = np.rint((first_path - _FINE_GRID[0]) * _STEPS_PER_SAMPLE).astype(int)
    return _delay_filters(bandwidth).take(step, 0, mode="clip")


def _leading_edge(oversampled: Float) -> Float:
    """Where the first path reaches half its amplitude, in samples [frame]. Later paths move this less than its peak.

    `oversampled` [frame, place, part] is the excerpt on _FINE_GRID. The edge is interpolated linearly between places.
    """
    amplitude = np.sqrt(np.square(oversampled) @ np.ones(oversampled.shape[2], np.float32))
    rows, places = np.arange(len(oversampled)), np.arange(len(_FINE_GRID))
    falls = np.ones(amplitude.shape, bool)
    falls[:, :-1] = (amplitude[:, 1:] < amplitude[:, :-1]) & (_FINE_GRID[:-1] >= _EARLIEST_PEAK)
    peak = falls.argmax(1)
    half = amplitude[rows, peak] / 2
    last_below = (places * ((amplitude < half[:, None]) & (places < peak[:, None]))).argmax(1)
    low, high = amplitude[rows, last_below], amplitude[rows, last_below + 1]
    fraction = np.fmin(np.fmax((half - low) / np.maximum(high - low, 1e-30), 0), 1)
    return _FINE_GRID[last_below] + fraction * (_FINE_GRID[1] - _FINE_GRID[0])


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

    For a window w [bin] on the subcarriers, its kernel is p(lag) = 1/N sum_k w[k] cos(2 pi k lag / N).
    """
    lags, index = np.unique(places[..., None] - _EXCERPT, return_inverse=True)
    kernel = np.cos(2 * np.pi * lags[:, None] * subcarriers / len(subcarriers)) @ window / len(subcarriers)
    return kernel.astype(np.float32)[index]


def _taper(subcarriers: Int) -> Float:
    """A window [bin] that is flat, and falls to zero as a quarter cosine over the outer _ROLL_OFF of the band."""
    frequency = 2 * abs(subcarriers) / len(subcarriers)  # 1 at the band's edges.
    return np.cos(np.pi / 2 * np.clip((frequency - 1 + _ROLL_OFF) / _ROLL_OFF, 0, 1))


def _fill_gaps(csi: Complex, bandwidth: int) -> Complex:
    """The CSI with the pilots and the subcarriers round DC interpolated. As gaps they give sidelobes of -18 to -27 dB.

    Each is a weighted mean of its two trusted neighbours, rotated along the phase slope of the frame's mean delay.
    """
    gaps, neighbours, distances, weights = _gaps(bandwidth)
    slope = np.angle(np.vecdot(csi[..., :-1], csi[..., 1:]).sum(1))  # Radians per subcarrier.
    rotated_weights = weights * np.exp(1j * slope[:, None, None, None] * distances)
    csi = csi.copy()
    csi[..., gaps] = (csi[..., neighbours] * rotated_weights).sum(2)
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
    shifts, near, between = _shift_candidates(bandwidth)
    rows, highest, middle = np.arange(len(profile)), profile.argmax(1), abs(near).max()
    centred = profile[rows[:, None], (highest[:, None] + np.arange(-middle, middle + 1)) % profile.shape[1]]
    candidates = centred[:, middle + near]  # [frame, shift, place]
    height, dip = candidates.max(2), centred[:, middle + between].min(2)
    distinct = (height > FIRST_PATH * centred[:, middle, None]) & (height > PEAK_TO_DIP * dip)
    best = (height * distinct).argmax(1)
    shift = shifts[best] * distinct[rows, best]
    return highest + np.where(shift < 0, near[best, candidates[rows, best].argmax(1)], 0), abs(shift)


@cache
def _shift_candidates(bandwidth: int) -> tuple[Int, Int, Int]:
    """The cyclic shifts [shift] of either sign, in samples; and the offsets [shift, place] near each and before it."""
    shifts = np.rint(np.outer(CYCLIC_SHIFTS_S, [1, -1]).ravel() * bandwidth * 1e6).astype(int)
    tolerance = bandwidth // 40  # The whole samples in 25 ns.
    between = np.rint(np.outer(shifts, _DIP_PLACES)).astype(int)
    return shifts, shifts[:, None] + np.arange(-tolerance, tolerance + 1), between
