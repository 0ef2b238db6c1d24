"""The attentional graph neural network (AGNN): distance learning, adjacency learning and graph attention.

Equations are numbered as in Yan et al., "Attentional Graph Meta-Learning for Indoor Localization Using Extremely Sparse
Fingerprints". docs/paper.md lists where this departs from them.

Each part works in two steps. `embed` looks at one node at a time, so its result can be cached for references that do
not change. `forward` relates embedded queries to embedded references.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import elu, embedding, leaky_relu

from trainer.networks.plain import dense_layers

SLOPE = 0.2  # Of every leaky ReLU, as in GATv2.
TINY = 1e-8  # Keeps the gradient of a square root finite.
CUT = 1e-4  # The adjacency of a cut edge. Its logarithm is finite, and it bounds the gradient that restores the edge.


class Edges(NamedTuple):
    """Each query's nearest references [query, neighbour], and the logarithm of their adjacency."""

    nearest: Tensor
    log_adjacency: Tensor


class DistanceLearning(nn.Module):
    """The DLM: d_ij = |l_i - l_j| (eq. 1), between the embeddings l = leaky_relu(x M1) M2 (eq. 2)."""

    def __init__(self, features: int, width: int = 20) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(features, width), nn.LeakyReLU(SLOPE), nn.Linear(width, width, bias=False))

    def forward(self, queries: Tensor, references: Tensor) -> Tensor:
        """Distances [query, reference] between embedded nodes [node, width]."""
        squares = queries.square().sum(1, keepdim=True) + references.square().sum(1)
        return squares.addmm(queries, references.T, alpha=-2).clamp_min(TINY).sqrt()

    @torch.no_grad()
    def start_plain(self, nodes: Tensor) -> None:
        """Begin as the plain distance along the principal axes of `nodes` [node, feature], not as a random one.

        Each axis gets two hidden units, since leaky_relu(u) - leaky_relu(-u) is linear in u.
        """
        first, _, second = self.embed
        assert isinstance(first, nn.Linear) and isinstance(second, nn.Linear)
        axes = torch.linalg.eigh(nodes.T @ nodes).eigenvectors.T[-(len(first.weight) // 2) :]
        count, identity = len(axes), torch.eye(len(axes))
        first.weight[: 2 * count], first.bias[: 2 * count] = torch.cat([axes, -axes]), 0
        second.weight *= 0.01  # The other units start faint, but can still learn.
        second.weight[:count, : 2 * count] = torch.cat([identity, -identity], 1) / 4

    def stress(self, nodes: Tensor, positions: Tensor) -> Tensor:
        """Kruskal's stress: the RMS of s d_ij - |p_i - p_j| as a share of the latter's, at the best scale s.

        It teaches the DLM from labelled `nodes` directly, since picking the nearest has no gradient.
        """
        latent = self.embed(nodes)
        learned, true = self(latent, latent).flatten(), torch.cdist(positions, positions).flatten()
        return (1 - torch.cosine_similarity(learned, true, 0).square()).clamp_min(TINY).sqrt()


class AdjacencyLearning(nn.Module):
    """The ALM: takes the nearest references (for eq. 3), then keeps those within a threshold learned for each pair.

    T_ij = max(d_i) sigmoid(|leaky_relu(x_i W) - leaky_relu(x_j W)| v)    (eq. 4 and 5)
    a_ij = relu(tanh(steepness (T_ij - d_ij)))                            (eq. 8)

    The gradient passes straight through the ReLU, so that a cut edge can return. Adjacencies count against the node's
    edge to itself, whose weight is `self_weight`.
    """

    def __init__(
        self, features: int, width: int = 50, neighbours: int = 8, steepness: float = 5.0, self_weight: float = 1.0
    ) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(features, width), nn.LeakyReLU(SLOPE))
        self.score = nn.Linear(width, 1, bias=False)
        self.neighbours, self.steepness, self.self_weight = neighbours, steepness, self_weight

    def forward(self, queries: Tensor, references: Tensor, distance: Tensor, own: Tensor | None = None) -> Edges:
        """Edges between embedded nodes [node, width], given their `distance` [query, reference].

        Where the queries are among the references, `own` [query] holds their rows, which are no neighbours.
        Distances count as shares of each query's greatest, so the latent scale is free to drift.
        """
        candidates = distance.detach()
        if own is not None:
            candidates = candidates.scatter(1, own[:, None], torch.inf)
        count = min(self.neighbours, int(references.shape[0]) - (own is not None))
        nearest = candidates.topk(count, largest=False).indices
        share = distance.gather(1, nearest) / distance.max(1, keepdim=True).values
        threshold = self.score((queries[:, None] - embedding(nearest, references)).abs()).squeeze(2).sigmoid()
        step = torch.tanh(self.steepness * (threshold - share))
        adjacency = step.detach().clamp_min(CUT) + (step - step.detach())
        return Edges(nearest, (adjacency / self.self_weight).log())


class Messages(NamedTuple):
    """What a node offers in one attention layer: its `value` [node, outputs] and its `key` [node, width]."""

    value: Tensor
    key: Tensor

    def at(self, rows: Tensor) -> "Messages":
        return Messages(self.value[rows], self.key[rows])


class GraphAttention(nn.Module):
    """One attention layer, without its activation. The sums are over a node's neighbours and the node itself.

    g_i = h_i W                                           (eq. 10)
    e_ij = leaky_relu([g_i, g_j] W_att) v                 (eq. 9)
    h'_i = sum a_ij exp(e_ij) g_j / sum a_ij exp(e_ij)    (eq. 11 and 12, which have a_ij only as 0 or 1)
    """

    def __init__(self, inputs: int, outputs: int, width: int = 50) -> None:
        super().__init__()
        self.value = nn.Linear(inputs, outputs)
        self.query = nn.Linear(outputs, width)
        self.key = nn.Linear(outputs, width, bias=False)
        self.score = nn.Linear(width, 1, bias=False)

    def embed(self, nodes: Tensor) -> Messages:
        value = self.value(nodes)
        return Messages(value, self.key(value))

    def forward(self, queries: Messages, references: Messages, edges: Edges) -> Tensor:
        """The queries' new states [query, outputs]."""
        query = self.query(queries.value)
        own = self.score(leaky_relu(query + queries.key, SLOPE))
        others = self.score(leaky_relu(query[:, None] + embedding(edges.nearest, references.key), SLOPE)).squeeze(2)
        weights = torch.cat([own, others + edges.log_adjacency], 1).softmax(1)[:, None]
        values = torch.cat([queries.value[:, None], embedding(edges.nearest, references.value)], 1)
        return (weights @ values).squeeze(1)


class References(NamedTuple):
    """All that a query needs of a graph's nodes: their embeddings in the DLM, the ALM and each attention layer."""

    latent: Tensor
    relevance: Tensor
    first: Messages
    last: Messages


class Agnn(nn.Module):
    """The network of eq. 13, with two attention layers. The default sizes are the appendix's.

    `dense` gives the sizes of layers that each node passes through alone, before the first attention layer.
    """

    def __init__(
        self,
        features: int,
        outputs: int = 2,
        hidden: int = 100,
        width: int = 50,
        latent: int = 20,
        neighbours: int = 8,
        dense: Sequence[int] = (),
        self_weight: float = 1.0,
    ) -> None:
        super().__init__()
        self.distance = DistanceLearning(features, latent)
        self.adjacency = AdjacencyLearning(features, width, neighbours, self_weight=self_weight)
        self.dense = nn.Sequential(*dense_layers(features, *dense))
        self.first = GraphAttention([features, *dense][-1], hidden, width)
        self.last = GraphAttention(hidden, outputs, width)

    def forward(self, nodes: Tensor, rows: Tensor) -> Tensor:
        """Outputs [row, outputs] at some `rows` of the graph over `nodes` [node, feature].

        Only the nodes within two edges of those rows are run, so that a few labels cost little.
        """
        if len(rows) * self.adjacency.neighbours > 2 * len(nodes):  # Then that is nearly all of them.
            return self.whole(nodes)[0][rows]
        latent, relevance = self.distance.embed(nodes), self.adjacency.embed(nodes)

        def hop(own: Tensor) -> tuple[Tensor, Tensor, Edges]:
            """The nodes within one edge of those at `own`; and the places of the latter and their edges among them."""
            edges = self.adjacency(relevance[own], relevance, self.distance(latent[own], latent), own)
            reached, place = torch.cat([own[:, None], edges.nearest], 1).unique(return_inverse=True)
            return reached, place[:, 0], Edges(place[:, 1:], edges.log_adjacency)

        near, outer_rows, outer = hop(rows)
        far, inner_rows, inner = hop(near)
        first = self.first.embed(self.dense(nodes[far]))
        last = self.last.embed(elu(self.first(first.at(inner_rows), first, inner)))
        return self.last(last.at(outer_rows), last, outer)

    def link(self, nodes: Tensor, given: Edges | None = None) -> tuple[References, Edges]:
        """Join all `nodes` [node, feature] into a graph, and run it up to the last layer's messages.

        Edges may be `given` besides those that the features suggest.
        """
        latent, relevance = self.distance.embed(nodes), self.adjacency.embed(nodes)
        first = self.first.embed(self.dense(nodes))
        edges = self.adjacency(relevance, relevance, self.distance(latent, latent), torch.arange(nodes.shape[0]))
        if given is not None:
            edges = Edges(*(torch.cat(both, 1) for both in zip(edges, given, strict=True)))
        return References(latent, relevance, first, self.last.embed(elu(self.first(first, first, edges)))), edges

    def whole(self, nodes: Tensor) -> tuple[Tensor, Edges]:
        """Outputs [node, outputs] at all `nodes` [node, feature], and the edges of their graph."""
        references, edges = self.link(nodes)
        return self.last(references.last, references.last, edges), edges

    def attend(self, queries: Tensor, references: References) -> Tensor:
        """Outputs [query, outputs] for `queries` [query, feature] that see the references and not each other."""
        distance = self.distance(self.distance.embed(queries), references.latent)
        edges = self.adjacency(self.adjacency.embed(queries), references.relevance, distance)
        hidden = elu(self.first(self.first.embed(self.dense(queries)), references.first, edges))
        return self.last(self.last.embed(hidden), references.last, edges)

    def deployed(self, nodes: Tensor) -> nn.Module:
        return CachedAgnn(self, nodes)


class CachedAgnn(nn.Module):
    """An AGNN as it is deployed: its graph over `nodes` [node, feature] is run once, and frozen."""

    def __init__(self, network: Agnn, nodes: Tensor, given: Edges | None = None) -> None:
        super().__init__()
        self.network = network
        with torch.no_grad():
            self.references, _ = network.link(nodes, given)

    def forward(self, queries: Tensor) -> Tensor:
        return self.network.attend(queries, self.references)
