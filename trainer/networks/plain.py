"""The paper's networks that see one fingerprint at a time. They are called as the AGNN is."""

from itertools import pairwise

import torch
from torch import Tensor, nn

KERNELS, KERNEL_SIZE, CONVOLUTIONS = 16, 3, 3  # As in the paper's appendix.
# The additive start.
OTHER_WEIGHTS_SCALE = 0.1  # A unit's weights on the other features, relative to torch's usual start.
BIAS_SPREAD = 0.7  # In standard scores. It spreads the units' kinks over a feature's range.


class Plain(nn.Module):
    def __init__(self, *layers: nn.Module) -> None:
        super().__init__()
        self.layers = nn.Sequential(*layers)

    def forward(self, nodes: Tensor, rows: Tensor) -> Tensor:
        """Outputs [row, 2] at some `rows` of `nodes` [node, feature]."""
        return self.layers(nodes[rows])

    def deployed(self, nodes: Tensor) -> nn.Module:
        return self.layers


def mlp(features: int, hidden: int) -> Plain:
    """Four hidden layers."""
    return Plain(*dense_layers(features, hidden, hidden, hidden, hidden), nn.Linear(hidden, 2))


def cnn(features: int, hidden: int) -> Plain:
    """Three convolutions along the features, then two hidden layers. The paper's pooling, of size 1, does nothing."""
    layers: list[nn.Module] = [nn.Unflatten(1, (1, features))]
    for inputs, outputs in pairwise([1] + [KERNELS] * CONVOLUTIONS):
        layers += [nn.Conv1d(inputs, outputs, KERNEL_SIZE, padding=KERNEL_SIZE // 2), nn.ReLU()]
    return Plain(*layers, nn.Flatten(), *dense_layers(KERNELS * features, hidden, hidden), nn.Linear(hidden, 2))


def dense_layers(*sizes: int) -> list[nn.Module]:
    return [layer for inputs, outputs in pairwise(sizes) for layer in (nn.Linear(inputs, outputs), nn.ReLU())]


@torch.no_grad()
def start_additive(first: nn.Module) -> None:
    """Give each unit of a network's `first` layer one feature, so that it begins near a sum of one curve a feature.

    A few labels can settle such a sum, but not a random mixture of all features. A convolution is local already.
    """
    assert isinstance(first, nn.Linear | nn.Conv1d) and first.bias is not None
    first.weight *= OTHER_WEIGHTS_SCALE
    if isinstance(first, nn.Linear):
        units = torch.arange(first.out_features)
        features = torch.randperm(first.in_features)[units % first.in_features]
        first.weight[units, features] = torch.randn(len(units)).sign()
        first.bias.normal_(0, BIAS_SPREAD)
