"""Knife-edge diffraction: the field behind an absorbing half-plane, after Fresnel and Kirchhoff.

An edge that reaches h into a ray, d1 and d2 from its ends, has the diffraction parameter

    v = h sqrt(2 (d1 + d2) / (wavelength d1 d2)).

It is positive in the shadow. In size it is 2 sqrt(excess / wavelength), for the excess length of the way round it.
"""

import numpy as np
from scipy.special import fresnel

from edge.arrays import Complex, Float

_MAX_V = 8.0  # The tables end here, where the diffracted field is down by 31 dB.
_STEPS = 2048  # In each table from v = 0. The phase moves by less than 6 degrees a step.
_TAPER = 1 / 4  # Over this last share of the table, the diffracted field is faded out so that it ends without a jump.


def knife_edge(v: Float) -> Complex:
    """The total field relative to free space: 1 in the clear, 1/2 on the shadow boundary, and then towards 0.

    With the Fresnel integrals C and S, it is F(v) = (1 + j) / 2 ((1/2 - C(v)) - j (1/2 - S(v))).
    """
    sine, cosine = fresnel(v)
    return (1 + 1j) / 2 * ((0.5 - cosine) - 1j * (0.5 - sine))


_V = np.linspace(0, _MAX_V, _STEPS + 1)
_COEFFICIENT = (knife_edge(_V) * np.exp(0.5j * np.pi * _V**2)).astype(np.complex64)
_SHADOW = knife_edge(_V) * np.minimum(1, (1 - _V / _MAX_V) / _TAPER)
_TOTAL = np.concatenate([1 - _SHADOW[:0:-1], _SHADOW]).astype(np.complex64)  # F(-v) = 1 - F(v).


def diffraction_coefficient(v: Float) -> Complex:
    """The gain of the diffracted ray as a path of its own, for v >= 0: D(v) = F(v) exp(j pi v^2 / 2).

    That is F without the phase of the excess length, which the path's delay holds. Beyond the table it falls as 1 / v.
    """
    index = np.rint(np.minimum(v, _MAX_V) * (_STEPS / _MAX_V)).astype(np.intp)
    return _COEFFICIENT[index] * (_MAX_V / np.maximum(v, _MAX_V))


def fast_knife_edge(v: Float) -> Complex:
    """F(v) from a table, for an edge that needs no path of its own. Far from the edge it is exactly 1 or 0."""
    return _TOTAL.take(((np.clip(v, -_MAX_V, _MAX_V) + _MAX_V) * (_STEPS / _MAX_V) + 0.5).astype(np.intp))
