"""The default network as it is exported: attention over the twin's cells, with keys in a few numbers each."""

import math
from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor, nn

from edge.csi.subcarriers import CORES
from trainer.methods.default.attention import LevelAttention
from trainer.methods.default.channel import STATES
from trainer.methods.default.fusion import Fusion, Matches, Prediction, Queries, Weights, matches, queries
from trainer.methods.default.gating import gate, nodes
from trainer.methods.default.keys import Keys
from trainer.methods.default.radio_map import RadioMap

RANK, EARLY_RANK = 96, 24
EARLY_SLOTS = 3  # Those round the first path, which are enough to find the cores' offsets.


class LevelNetwork(nn.Module):
    """For a signal without phases: scores [window, cell] and `outside` [window], from levels [window, router, kind]."""

    def __init__(self, levels: Sequence[LevelAttention], weight: float, cells: int) -> None:
        super().__init__()
        self.levels, self.weight, self.cells = nn.ModuleList(levels), weight, cells

    def forward(self, taps: Tensor, levels: Tensor, *_: Tensor) -> tuple[Tensor, Tensor]:
        scores = self.weight * reduce(torch.add, (each(levels[..., kind]) for kind, each in enumerate(self.levels)))
        return scores[:, : self.cells], _outside(scores, self.cells)


class _Matrices(nn.Module):
    """One matrix for each router. ONNX Runtime packs plain matrices once, but a stack of them at every call."""

    def __init__(self, matrices: Sequence[Tensor]) -> None:
        super().__init__()
        for router, matrix in enumerate(matrices):
            self.register_buffer(str(router), matrix.contiguous())

    def forward(self, rows: Tensor) -> Tensor:
        return torch.cat([own @ matrix for own, matrix in zip(rows.split(1), self.buffers(), strict=True)])


class TapAttention(nn.Module):
    """The keys for frames of every width, with and without phases. Neighbouring cells expect nearly the same, which
    lets one small basis hold them all."""

    widths: Tensor
    early_weights: Tensor
    early_basis: Tensor

    def __init__(self, keys: dict[int, Keys]) -> None:
        super().__init__()
        basis, weights, log_determinants, early_basis, early_weights = [], [], [], [], []
        for router in range(len(next(iter(keys.values())).precision)):
            own = [Keys(*(part[router].flatten(0, 1) for part in each)) for each in keys.values()]
            spreads = [each.variance.mean(0).sqrt() for each in own]
            scales = [(spread[:, :, None] * spread[:, None]).flatten() for spread in spreads]
            both = [part for each in own for part in (each.precision.flatten(1), each.variance.flatten(1).reciprocal())]
            scale = [part for pair in zip(scales, spreads, strict=True) for part in (pair[0], pair[1].flatten() ** 2)]
            found = _compress(torch.cat(both, 1), torch.cat(scale), RANK)
            basis.append(found[0])
            weights.append(found[1])
            blind = [each.variance.log().sum(1) for each in own]
            parts = [torch.cat([each.log_determinant[:, None], rest], 1) for each, rest in zip(own, blind, strict=True)]
            log_determinants.append(torch.cat(parts, 1).T)

            size = EARLY_SLOTS * CORES**2
            early = [each.precision.flatten(1)[:, :size] * each.log_chance.exp()[:, None] for each in own]
            mixed = torch.cat(early, 1).unflatten(0, (STATES, -1)).sum(0)
            found = _compress(mixed, torch.cat([each[:size] for each in scales]), EARLY_RANK)
            early_basis.append(found[0].T)
            early_weights.append(found[1])
        self.basis, self.weights, self.log_determinants = map(_Matrices, (basis, weights, log_determinants))
        self.register_buffer("widths", torch.tensor(list(keys)).float())
        self.register_buffer("early_basis", torch.stack(early_basis))
        self.register_buffer("early_weights", torch.cat(early_weights).T.contiguous())

    def forward(self, heard: Queries, trust: Tensor, width: Tensor) -> Matches:
        """With the phases where `trust` [router, window] is one."""
        trust, chosen = trust[..., None], self._chosen(width)
        blind = (heard.query * torch.eye(CORES)).sum(4).flatten(2)
        query = torch.cat([trust * heard.query.flatten(2), (1 - trust) * blind], 2)
        mode = torch.cat([trust, (1 - trust) * heard.cores], 2)
        distance = self.weights(self.basis((chosen * query[:, :, None]).flatten(2)))
        log_determinant = self.log_determinants((chosen * mode[:, :, None]).flatten(2))
        shape = int(trust.shape[0]), -1, STATES, int(distance.shape[2]) // STATES
        return matches(heard, distance.reshape(shape), log_determinant.reshape(shape))

    def pairs(self, heard: Queries, width: Tensor, posterior: Tensor) -> Tensor:
        """The early taps' distance under a posterior [window, cell], split by cores: [router, window, core, core, 2].

        Turning the cores by unit factors d would make the distance d* P d. P's trace is one, or zero without taps.
        """
        routers = int(width.shape[0])
        key = (posterior @ self.early_weights).reshape(-1, routers, EARLY_RANK).transpose(0, 1) @ self.early_basis
        key = (key.reshape(routers, -1, len(self.widths), EARLY_SLOTS * CORES**2) * self._chosen(width)).sum(2)
        key, query = key.reshape(routers, -1, EARLY_SLOTS, CORES, CORES), heard.query[:, :, :EARLY_SLOTS]
        real, imaginary = (key * query).sum(2), (key * query.transpose(3, 4)).sum(2)
        pairs = torch.stack([real + real.transpose(2, 3), imaginary - imaginary.transpose(2, 3)], 4)
        return pairs / (2 * (real * torch.eye(CORES)).sum((2, 3))).clamp_min(1e-3)[..., None, None, None]

    def _chosen(self, width: Tensor) -> Tensor:
        return (width[..., None] == self.widths).float()[..., None]


class TapNetwork(nn.Module):
    """For CSI. `gating` is the AGNN over frozen references."""

    xy: Tensor
    usual_dbm: Tensor

    def __init__(
        self,
        taps: TapAttention,
        prediction: Prediction,
        fusion: Fusion,
        gating: nn.Module,
        radio_map: RadioMap,
        weights: Weights,
    ) -> None:
        super().__init__()
        self.taps, self.fusion, self.gating, self.weights = taps, fusion, gating, weights
        self.prediction = Prediction(*(part.contiguous() for part in prediction))
        self.cells = len(radio_map.grid)
        self.register_buffer("xy", torch.tensor(radio_map.places.xy).float())
        self.register_buffer("usual_dbm", prediction.usual_dbm())

    def forward(self, taps: Tensor, levels: Tensor, trust: Tensor, near: Tensor, width: Tensor) -> tuple[Tensor, ...]:
        """Scores [window, cell], `pairs` [window, router, core, core, 2], `misfit` [window, router] and `outside`.

        The misfit is the log of one plus the nats that a router loses by going with the others, not by its best cell.
        """
        heard, trust, width = queries(taps, levels[..., 0], width), trust.T, width.T
        found = self.taps(heard, trust, width)
        gates = gate(self.gating, nodes(heard, found, self.usual_dbm, trust, width))
        routers, power = self.fusion(heard, found, self.prediction, gates)
        scores = self.weights.taps * routers.sum(0) + self.weights.levels * power

        agreed = (routers.transpose(0, 1) @ scores.softmax(1)[..., None])[..., 0]
        misfit = (1 + (routers.amax(2).T - agreed).clamp_min(0)).log() * heard.cores.amax(2).T
        away = ((self.xy[:, 0] - near[:, :1]).square() + (self.xy[:, 1] - near[:, 1:2]).square()) / near[:, 2:].square()
        posterior = (scores - 8 * (1 + away / 16).log()).softmax(1)
        pairs = self.taps.pairs(heard, width, posterior).transpose(0, 1)
        return scores[:, : self.cells], pairs, misfit, _outside(scores, self.cells)


def _outside(scores: Tensor, cells: int) -> Tensor:
    """The logarithm [window] of the mean likelihood of the places after the cells."""
    return scores[:, cells:].logsumexp(1) - math.log(int(scores.shape[1]) - cells)


def _compress(keys: Tensor, scale: Tensor, rank: int) -> tuple[Tensor, Tensor]:
    """The principal components of keys [place, entry] under a usual query's `scale` [entry]: a basis [entry, rank]
    and weights [rank, place]."""
    scaled = keys * scale
    even = (scaled / scaled.norm(dim=1, keepdim=True)).double()
    found = torch.linalg.eigh(even.T @ even).eigenvectors[:, -rank:].float()
    return found / scale[:, None], (scaled @ found).T
