"""The default network as it is exported: attention over the radio map's places, with low-rank keys."""

import math
from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor, nn

from edge.csi.subcarriers import CORES
from trainer.methods.default.channel import STATES
from trainer.methods.default.fusion import Fusion, Matches, Prediction, Weights, angular_gaussian
from trainer.methods.default.gating import gate, node_features
from trainer.methods.default.level_attention import LevelAttention
from trainer.methods.default.likelihood import Keys
from trainer.methods.default.queries import Queries, make_queries
from trainer.methods.default.radio_map import RadioMap

RANK = 96  # Principal components that hold a router's keys, for all widths. A fix's cost grows with their number.
EARLY_BINS, EARLY_RANK = 3, 24  # The same for the delay bins round the first path, which show the cores' offsets.
NEAR_TAILS = 16  # The track's guess may be wrong, so it has heavy tails: (1 + (distance / radius)^2 / n)^(-n / 2).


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
    """The complex angular central Gaussian at every place, for frames of each width, with and without phases.

    A place's keys for all those cases are laid end to end, and a query is zero but for its own case. Neighbouring
    places expect nearly the same, so one small basis for each router holds all its keys.
    """

    widths: Tensor
    early_weights: Tensor
    early_basis: Tensor

    def __init__(self, keys: dict[int, Keys]) -> None:
        super().__init__()
        routers = range(len(next(iter(keys.values())).precision))
        of_routers = [
            [Keys(*(part[index].flatten(0, 1) for part in each)) for each in keys.values()] for index in routers
        ]
        self.basis, self.weights = map(_Matrices, zip(*map(_compressed_keys, of_routers), strict=True))
        self.log_determinants = _Matrices([_log_determinants(own) for own in of_routers])
        early_basis, early_weights = zip(*map(_compressed_early_keys, of_routers), strict=True)
        self.register_buffer("widths", torch.tensor(list(keys)).float())
        self.register_buffer("early_basis", torch.stack([basis.T for basis in early_basis]))
        self.register_buffer("early_weights", torch.cat(early_weights).T.contiguous())

    def forward(self, queries: Queries, trust: Tensor, width: Tensor) -> Matches:
        """With the phases where `trust` [router, window] is one. The `width` [router, window] is in MHz."""
        trust, is_width = trust[..., None], self._is_width(width)
        diagonal = (queries.covariance * torch.eye(CORES)).sum(4).flatten(2)
        query = torch.cat([trust * queries.covariance.flatten(2), (1 - trust) * diagonal], 2)
        terms = torch.cat([trust, (1 - trust) * queries.cores], 2)
        distance = self.weights(self.basis((is_width * query[:, :, None]).flatten(2)))
        log_determinant = self.log_determinants((is_width * terms[:, :, None]).flatten(2))
        shape = int(trust.shape[0]), -1, STATES, int(distance.shape[2]) // STATES
        return angular_gaussian(queries, distance.reshape(shape), log_determinant.reshape(shape))

    def pairs(self, queries: Queries, width: Tensor, posterior: Tensor) -> Tensor:
        """The early bins' distance under a posterior [window, place], by cores: P [router, window, core, core, 2].

        Rotating the cores by unit phasors d would make the distance d* P d. P's trace is one, or zero without taps.
        """
        routers = int(width.shape[0])
        key = (posterior @ self.early_weights).reshape(-1, routers, EARLY_RANK).transpose(0, 1) @ self.early_basis
        key = (key.reshape(routers, -1, len(self.widths), EARLY_BINS * CORES**2) * self._is_width(width)).sum(2)
        key, query = key.reshape(routers, -1, EARLY_BINS, CORES, CORES), queries.covariance[:, :, :EARLY_BINS]
        real, imaginary = (key * query).sum(2), (key * query.transpose(3, 4)).sum(2)
        pairs = torch.stack([real + real.transpose(2, 3), imaginary - imaginary.transpose(2, 3)], 4)
        return pairs / (2 * (real * torch.eye(CORES)).sum((2, 3))).clamp_min(1e-3)[..., None, None, None]

    def _is_width(self, width: Tensor) -> Tensor:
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
        """From `edge.locate.calibration.Calibration.inputs` to the fields of `edge.locate.evidence.Evidence`."""
        queries, trust, width = make_queries(taps, levels[..., 0], width), trust.T, width.T
        matches = self.taps(queries, trust, width)
        gates = gate(self.gating, node_features(queries, matches, self.usual_dbm, trust, width))
        of_routers, of_power = self.fusion(queries, matches, self.prediction, gates)
        scores = self.weights.taps * of_routers.sum(0) + self.weights.levels * of_power

        # The misfit is log(1 + the nats that a router loses by going with the others, and not by its own best place).
        agreed = (of_routers.transpose(0, 1) @ scores.softmax(1)[..., None])[..., 0]
        misfit = (1 + (of_routers.amax(2).T - agreed).clamp_min(0)).log() * queries.has_taps().T

        # The phases are compared with the model's where the track and this window together put the device.
        away = ((self.xy[:, 0] - near[:, :1]).square() + (self.xy[:, 1] - near[:, 1:2]).square()) / near[:, 2:].square()
        posterior = (scores - NEAR_TAILS / 2 * (1 + away / NEAR_TAILS).log()).softmax(1)
        pairs = self.taps.pairs(queries, width, posterior).transpose(0, 1)
        return scores[:, : self.cells], pairs, misfit, _outside(scores, self.cells)


def _outside(scores: Tensor, cells: int) -> Tensor:
    """The logarithm [window] of the mean likelihood of the places after the cells."""
    return scores[:, cells:].logsumexp(1) - math.log(int(scores.shape[1]) - cells)


def _compressed_keys(by_width: Sequence[Keys]) -> tuple[Tensor, Tensor]:
    """One router's keys [state * place, ...] end to end: for each width the precision, then that without phases."""
    keys, scales = [], []
    for each in by_width:
        keys += [each.precision.flatten(1), each.diagonal.flatten(1).reciprocal()]
        scales += [_usual_query(each), each.diagonal.mean(0).sqrt().flatten() ** 2]
    return _principal_components(torch.cat(keys, 1), torch.cat(scales), RANK)


def _compressed_early_keys(by_width: Sequence[Keys]) -> tuple[Tensor, Tensor]:
    """The same for the early bins' precisions, averaged over the states."""
    size = EARLY_BINS * CORES**2
    keys = [each.precision.flatten(1)[:, :size] * each.log_prior.exp()[:, None] for each in by_width]
    mixed = torch.cat(keys, 1).unflatten(0, (STATES, -1)).sum(0)
    return _principal_components(mixed, torch.cat([_usual_query(each)[:size] for each in by_width]), EARLY_RANK)


def _log_determinants(by_width: Sequence[Keys]) -> Tensor:
    """[term, state * place]: for each width the whole log determinant, then each core's part of it without phases."""
    terms = [part for each in by_width for part in (each.log_determinant[:, None], each.diagonal.log().sum(1))]
    return torch.cat(terms, 1).T


def _usual_query(keys: Keys) -> Tensor:
    """The usual size [bin * core * core] of each entry of a query, which is what an error in a key is multiplied by."""
    amplitude = keys.diagonal.mean(0).sqrt()
    return (amplitude[:, :, None] * amplitude[:, None]).flatten()


def _principal_components(keys: Tensor, scale: Tensor, rank: int) -> tuple[Tensor, Tensor]:
    """A basis [entry, rank] and weights [rank, place] for keys [place, entry], whose entries matter by `scale`."""
    scaled = keys * scale
    unit = (scaled / scaled.norm(dim=1, keepdim=True)).double()
    components = torch.linalg.eigh(unit.T @ unit).eigenvectors[:, -rank:].float()
    return components / scale[:, None], (scaled @ components).T
