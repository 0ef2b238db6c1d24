"""The chips' sample formats: one 32-bit word for each bin, decoded exactly and never rescaled."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Complex, Int

AC86U_CHIP = "4366c0"
EITHER_INTEGER_CHIP = "4339/43455c0"  # Their samples look alike, and early firmware does not say which it runs on.

_WORDS_AT_ONCE = 1 << 14  # The work on them stays in the cache, and in memory that malloc keeps at hand.
_BOTH_HALVES = (1 << 32) + 1  # Copies a 32-bit pattern into both halves of a complex64.
_FLOAT_MANTISSA_BITS, _FLOAT_BIAS = 23, 127  # Of an IEEE 754 float32.
_MIN_FITTING_SHARE = 0.9  # Of the words, for a format to be recognised. It allows for some junk.
_MAX_INTEGER_SAMPLE = 1 << 13  # Integer samples are far smaller than their range, so their top bits repeat the sign.


@dataclass(frozen=True)
class _Packing:
    """A floating-point format in which each part of a sample is its signed magnitude times 2^exponent.

    From bit 0 up, a word holds the signed exponent, the imaginary magnitude and its sign, and the real ones.
    """

    exponent_bits: int
    magnitude_bits: int

    @property
    def bits(self) -> int:
        return self.exponent_bits + 2 * (self.magnitude_bits + 1)


_PACKINGS = {"4358": _Packing(5, 8), AC86U_CHIP: _Packing(6, 11)}


def decode_samples(words: Int, chip: str) -> Complex:
    """The values, complex64 [row, bin], of a chip's words, uint32 [row, bin]."""
    csi = np.empty(words.shape, np.complex64)
    if chip not in _PACKINGS:
        csi.view(np.float32)[:] = words.view("<i2")
        return csi
    rows = _WORDS_AT_ONCE // words.shape[1]
    for first in range(0, len(words), rows):
        _unpack(words[first : first + rows], _PACKINGS[chip], csi[first : first + rows])
    return csi


def _unpack(words: Int, packing: _Packing, out: Complex) -> None:
    """Decode packed words into `out`, as the product of each magnitude and a signed power of two.

    Both parts of a sample are handled at once, as the halves of a 64-bit integer, so that no step has a stride.
    """
    half_range = 1 << (packing.exponent_bits - 1)
    magnitude_at = 31 - packing.magnitude_bits
    real_shift = 32 - packing.bits
    imaginary_shift = real_shift + packing.magnitude_bits + 1

    # One product shifts each part's sign and magnitude to the top of its own half.
    scale = out.view(np.uint64)
    scale[:] = words
    parts = scale * np.uint64((1 << real_shift) + (1 << (32 + imaginary_shift)))
    # The exponent is made unsigned, and then becomes the float32 2^(exponent - magnitude_at) in both halves.
    scale &= np.uint64(2 * half_range - 1)
    scale ^= np.uint64(half_range)
    scale *= np.uint64(_BOTH_HALVES << _FLOAT_MANTISSA_BITS)
    scale += np.uint64(_BOTH_HALVES * (_FLOAT_BIAS - half_range - magnitude_at) << _FLOAT_MANTISSA_BITS)
    # The magnitudes stay shifted up by `magnitude_at`, and the signs go to the powers of two.
    magnitudes = np.bitwise_and(parts, np.uint64(_BOTH_HALVES * ((1 << 31) - (1 << magnitude_at))))
    parts &= np.uint64(_BOTH_HALVES << 31)
    scale |= parts
    values = out.view(np.float32)
    np.multiply(values, magnitudes.view(np.int32), out=values, dtype=np.float32)


def guess_chip(words: Int) -> str | None:
    """The chip that wrote these words, by which bits they use; None if they fit no format."""
    words = words[words != 0]
    if not words.size:
        return None
    if np.mean(abs(words.view("<i2").astype(int)) < _MAX_INTEGER_SAMPLE) > _MIN_FITTING_SHARE:
        return EITHER_INTEGER_CHIP
    for chip, packing in _PACKINGS.items():
        if np.mean(words >> packing.bits == 0) > _MIN_FITTING_SHARE:
            return chip
    return None
