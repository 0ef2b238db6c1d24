"""The default network as it is exported: attention over the radio map's places, with low-rank keys."""

import math
from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding

from edge.csi.subcarriers import CORES
from trainer.methods.default.model.channel import STATES
from trainer.methods.default.model.delay_bins import BINS_BY_WIDTH, DELAY_BINS
from trainer.methods.default.model.fusion import Fusion, Matches, Prediction, Weights, angular_gaussian
from trainer.methods.default.model.gating import gate, node_features
from trainer.methods.default.model.level_attention import LevelAttention
from trainer.methods.default.model.likelihood import Keys
from trainer.methods.default.model.queries import Queries, make_queries
from trainer.methods.default.model.radio_map import RadioMap

# Principal components that hold one case's keys. A fix's cost grows with their number. With 32, a place in clear sight
# of the routers can score tens of nats too high.
RANK = 48
KEY_TYPE = torch.float16  # It halves the memory that a fix reads.
EARLY_BINS = 3  # The delay bins round the first path, which show the cores' offsets.

Outputs = tuple[Tensor, Tensor, Tensor]


class LevelNetwork(nn.Module):
    """For a signal without phases: scores [window, cell] and `outside` [window], from levels [window, router, kind]."""

    def __init__(self, levels: Sequence[LevelAttention], weight: float, cells: int) -> None:
        super().__init__()
        self.levels, self.weight, self.cells = nn.ModuleList(levels), weight, cells

    def forward(self, taps: Tensor, levels: Tensor, *_: Tensor) -> tuple[Tensor, Tensor]:
        scores = self.weight * reduce(torch.add, (each(levels[..., kind]) for kind, each in enumerate(self.levels)))
        return scores[:, : self.cells], _outside(scores, self.cells)


class TapAttention(nn.Module):
    """The complex angular central Gaussian at any places, for frames of each width, with and without phases.

    Each such case has a table of keys. They are scaled to a determinant of one, which leaves only -n log(x* C^-1 x).
    Neighbouring places expect nearly the same, so a small basis for each router and case holds all its keys.
    """

    basis: Tensor
    log_scale: Tensor
    first_case: Tensor
    widths: Tensor

    def __init__(self, keys: dict[int, Keys]) -> None:
        super().__init__()
        routers, _, self.places = next(iter(keys.values())).log_prior.shape
        cases = [
            _case(Keys(*(part[router].transpose(0, 1) for part in each)), width, coherent)
            for router in range(routers)
            for width, each in keys.items()
            for coherent in (False, True)
        ]
        basis, weights, log_scale = (torch.stack(parts) for parts in zip(*cases, strict=True))
        self.register_buffer("basis", basis)  # [router * case, entry, rank]
        # A table [router * case * place, rank] for each state, since loading a model holds its largest tensor twice.
        self.keys = nn.ParameterList(
            nn.Parameter(each.to(KEY_TYPE).contiguous(), False) for each in weights.flatten(0, 1).unbind(1)
        )
        self.register_buffer("log_scale", log_scale.unflatten(0, (routers, -1)))  # [router, case, place, state]
        self.register_buffer("first_case", 2.0 * len(keys) * torch.arange(routers)[:, None])
        self.register_buffer("widths", torch.tensor(list(keys)).float())

    def case(self, trust: Tensor, width: Tensor) -> Tensor:
        """The number [router, window] of each router's table. The `width` is in MHz."""
        of_width = (width[..., None] == self.widths).float() @ (2.0 * torch.arange(len(self.widths)))
        return (self.first_case + trust + of_width).long()

    def forward(self, queries: Queries, case: Tensor, places: Tensor) -> tuple[Matches, Tensor]:
        """At `places` [window, place]. Also gives their mean key [router, window, entry, 1]."""
        routers, rows = int(case.shape[0]), case[..., None] * self.places + places
        basis = embedding(case, self.basis.flatten(1)).reshape(routers, -1, *self.basis.shape[1:])
        query = (queries.covariance.flatten(2)[:, :, None] @ basis).reshape(routers, -1, RANK, 1)
        distance = torch.cat([embedding(rows, table).float() @ query for table in self.keys], 3).transpose(2, 3)
        # The keys are read again, so that a scan need not keep them for an output that is seldom asked for.
        mean = torch.stack([embedding(rows.permute(2, 0, 1), table).float().mean(0) for table in self.keys]).mean(0)
        return angular_gaussian(queries, distance), basis @ mean[..., None]


class TapNetwork(nn.Module):
    """For CSI: a pure function of fingerprints and places. `gating` is the AGNN over frozen references."""

    expected: Tensor
    without_taps: Tensor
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
        self.places = len(radio_map.places)
        self.register_buffer("usual_dbm", prediction.usual_dbm())

        # The power that is expected makes up for the keys' scale. A last table for each router is for no taps at all.
        routers, cases = taps.log_scale.shape[:2]
        log_prior, power_dbm, variance = (part.transpose(2, 3).expand(-1, cases + 1, -1, -1) for part in prediction)
        power_dbm = power_dbm + fusion.db_per_log_distance() * nn.functional.pad(taps.log_scale, (0, 0, 0, 0, 0, 1))
        expected = torch.cat([log_prior, power_dbm, variance], 3)
        self.register_buffer("expected", torch.cat([expected[:, :-1].flatten(0, 2), expected[:, -1].flatten(0, 1)]))
        self.register_buffer("without_taps", routers * cases + torch.arange(routers)[:, None])

    def forward(
        self, taps: Tensor, levels: Tensor, trust: Tensor, width: Tensor, places: Tensor, *_: Tensor
    ) -> Outputs:
        """From `edge.locate.Card.inputs` to what the localizer reads: scores, each router's, and pairs."""
        queries, trust, width = make_queries(taps, levels[..., 0], width), trust.T, width.T
        case = self.taps.case(trust, width)
        matches, key = self.taps(queries, case, places)
        table = torch.where(queries.dimensions > 0, case, self.without_taps)
        expected = embedding(table[..., None] * self.places + places, self.expected).transpose(2, 3)
        best = matches._replace(log_likelihood=matches.log_likelihood.amax(3, keepdim=True))
        gates = gate(self.gating, node_features(queries, best, self.usual_dbm, trust, width))
        of_routers, of_power = self.fusion(queries, matches, Prediction(*expected.split(STATES, 2)), gates)
        scores = self.weights.taps * of_routers.sum(0) + self.weights.levels * of_power
        return scores, of_routers.transpose(0, 1), pairs_of(queries, key).transpose(0, 1)


def pairs_of(queries: Queries, key: Tensor) -> Tensor:
    """The early bins' distance under the places' mean key, by cores: P [router, window, core, core, 2]."""
    key = key[:, :, : EARLY_BINS * CORES**2].reshape(int(key.shape[0]), -1, EARLY_BINS, CORES, CORES)
    query = queries.covariance[:, :, :EARLY_BINS]
    real, imaginary = (key * query).sum(2), (key * query.transpose(3, 4)).sum(2)
    pairs = torch.stack([real + real.transpose(2, 3), imaginary - imaginary.transpose(2, 3)], 4)
    return pairs / (2 * (real * torch.eye(CORES)).sum((2, 3))).clamp_min(1e-3)[..., None, None, None]


def _outside(scores: Tensor, cells: int) -> Tensor:
    """The logarithm [window] of the mean likelihood of the places after the cells."""
    return scores[:, cells:].logsumexp(1) - math.log(int(scores.shape[1]) - cells)


def _case(keys: Keys, width: int, coherent: bool) -> tuple[Tensor, Tensor, Tensor]:
    """One router's keys [place, state, ...] for one case, as a basis [entry, rank] and weights [place, state, rank].

    The third part is the logarithm [place, state] of the factor that gave them a determinant of one.
    """
    used = (keys.diagonal != 1).any(0).any(0) & (torch.arange(DELAY_BINS) < BINS_BY_WIDTH[width])[
        :, None
    ]  # [bin, core]
    precision = keys.precision if coherent else torch.diag_embed(keys.diagonal.reciprocal())
    log_scale = (keys.log_determinant if coherent else keys.diagonal.log().sum((2, 3))) / used.sum().clamp_min(1)

    # An error in a key is multiplied by the query, so each entry matters by the usual size of the query's.
    amplitude = keys.diagonal.mean((0, 1)).sqrt() * used
    size = (amplitude[:, :, None] * amplitude[:, None]).flatten()
    scaled = precision.flatten(2) * log_scale.exp()[..., None] * size
    unit = nn.functional.normalize(scaled.flatten(0, 1)).double()
    components = torch.linalg.eigh(unit.T @ unit).eigenvectors[:, -RANK:].float()
    weights = scaled @ components
    return components * torch.where(size > 0, 1 / size, 0)[:, None], weights, log_scale
