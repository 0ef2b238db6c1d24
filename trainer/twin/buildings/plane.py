"""Points in the plane as complex numbers."""

import numpy as np

from edge.arrays import Complex, Float


def as_complex(xy: Float) -> Complex:
    return xy[..., 0] + 1j * xy[..., 1]


def as_xy(points: Complex) -> Float:
    return np.stack([points.real, points.imag], axis=-1)


def dot(a: Complex, b: Complex) -> Float:
    return a.real * b.real + a.imag * b.imag


def cross(a: Complex, b: Complex) -> Float:
    return a.real * b.imag - a.imag * b.real


def intersect(a: Complex, along_a: Complex, b: Complex, along_b: Complex) -> tuple[Float, Float]:
    """The s and t at which a + s along_a = b + t along_b. They are not finite if the lines are parallel."""
    with np.errstate(divide="ignore", invalid="ignore"):
        determinant = cross(along_a, along_b)
        return cross(b - a, along_b) / determinant, cross(b - a, along_a) / determinant
