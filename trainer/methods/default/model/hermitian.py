"""Small Hermitian matrices by the hundred thousand, packed as real ones.

A matrix H is kept as Re H + Im H. That loses nothing, since the first is symmetric and the second antisymmetric, and
the dot product of two packed matrices is the trace of their product. So x* P x is packed P times packed x x*.
"""

from typing import Any

import torch
from torch import Tensor


def outer(real: Tensor, imaginary: Tensor) -> Tensor:
    """x x*, packed [..., size, size], of vectors x [..., size]."""
    plus, minus = real + imaginary, imaginary - real
    return plus[..., :, None] * real[..., None, :] + minus[..., :, None] * imaginary[..., None, :]


def unpack(packed: Tensor) -> Tensor:
    """The complex matrices [..., size, size]."""
    return torch.complex(packed + packed.mT, packed - packed.mT) / 2


def invert(packed: Tensor) -> tuple[Tensor, Tensor]:
    """The packed inverses [..., size, size] of positive definite matrices, and the matrices' log determinants."""
    inverse, log_determinant = _Inverse.apply(packed.flatten(0, -3))
    return inverse.reshape(packed.shape), log_determinant.reshape(packed.shape[:-2])


class _Inverse(torch.autograd.Function):
    """Gauss-Jordan elimination with the matrices along the last axis, many times faster than one call for each."""

    @staticmethod
    def forward(context: Any, packed: Tensor) -> tuple[Tensor, Tensor]:
        matrix, determinant = _side_by_side(packed), torch.ones(len(packed))
        for pivot in range(len(matrix)):
            size = matrix[pivot, pivot].real.clone()
            column, row = matrix[:, pivot].clone(), matrix[pivot] * size.reciprocal()
            row[pivot] = size.reciprocal()
            matrix[:, pivot] = 0
            matrix.addcmul_(column[:, None], row[None], value=-1)
            matrix[pivot] = row
            determinant = determinant * size
        context.save_for_backward(matrix)
        return _stacked(matrix), determinant.log()

    @staticmethod
    def backward(context: Any, of_inverse: Tensor, of_log_determinant: Tensor) -> Tensor:
        (inverse,) = context.saved_tensors
        right = (_side_by_side(of_inverse)[:, :, None] * inverse[None]).sum(1)
        return _stacked(inverse * of_log_determinant - (inverse[:, :, None] * right[None]).sum(1))


def _side_by_side(packed: Tensor) -> Tensor:
    """From packed [matrix, size, size] to complex [size, size, matrix]."""
    half = packed.permute(1, 2, 0).contiguous() / 2
    return torch.complex(half + half.transpose(0, 1), half - half.transpose(0, 1))


def _stacked(matrix: Tensor) -> Tensor:
    """And back."""
    return (matrix.real + matrix.imag).permute(2, 0, 1).contiguous()
