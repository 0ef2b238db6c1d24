import pytest
import torch

from trainer.networks.agnn import CUT, AdjacencyLearning, Agnn, DistanceLearning, Edges, GraphAttention
from trainer.networks.maml import Task, meta_loss, meta_train


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("meta", [False, True])
def test_every_agnn_parameter_gets_a_gradient(meta):
    network, nodes, targets = Agnn(12), torch.randn(60, 12), torch.randn(60, 2)

    def loss_at(rows):
        return lambda forward: (forward(nodes, rows) - targets[rows]).square().mean()

    task = Task(loss_at(torch.arange(5)), loss_at(torch.arange(5, 10)))
    meta_loss(network, task, 0.01 if meta else 0).backward()
    sizes = {name: float(weight.grad.abs().max()) for name, weight in network.named_parameters()}
    assert {name.split(".")[0] for name in sizes} == {"distance", "adjacency", "first", "last"}
    assert all(1e-6 < size < 1e3 for size in sizes.values()), sizes  # Far above rounding error.


def test_the_distance_is_euclidean():
    queries, references = torch.randn(4, 20), torch.randn(7, 20)
    assert torch.allclose(DistanceLearning(3)(queries, references), torch.cdist(queries, references), atol=1e-4)


def test_edges_go_to_the_nearest_others_within_the_threshold_at_any_latent_scale():
    adjacency, alike = AdjacencyLearning(1, neighbours=3), torch.zeros(5, 50)  # Alike nodes have a threshold of half.
    distance = torch.tensor([[0.0, 1, 8, 3, 10]])
    for scale in (1, 1000):
        edges = adjacency(alike[:1], alike, scale * distance, own=torch.tensor([0]))
        assert edges.nearest.tolist() == [[1, 3, 2]]
        assert torch.allclose(edges.log_adjacency.exp(), torch.tanh(5 * torch.tensor([[0.4, 0.2, 0]])), atol=2 * CUT)


def test_a_cut_edge_returns_when_its_neighbour_is_of_use():
    adjacency, layer, nodes = AdjacencyLearning(1, neighbours=1), GraphAttention(1, 1), torch.tensor([[0.0], [1], [3]])
    torch.nn.init.constant_(adjacency.score.weight, -0.15)
    messages, relevance = layer.embed(nodes), adjacency.embed(nodes).detach()
    optimizer, weights = torch.optim.Adam(adjacency.score.parameters(), 0.02), []
    for _ in range(20):
        edges = adjacency(relevance[:1], relevance, nodes.T, own=torch.tensor([0]))
        weights.append(edges.log_adjacency.exp().item())
        optimizer.zero_grad()
        miss = layer(messages.at(torch.tensor([0])), messages, edges) - messages.value[1]
        miss.abs().sum().backward(inputs=[adjacency.score.weight], retain_graph=True)
        optimizer.step()
    assert weights[0] == pytest.approx(CUT) and weights[-1] > 0.9


def test_the_distance_starts_as_the_plain_one_along_the_main_axes():
    nodes = torch.randn(50, 10) @ torch.linalg.qr(torch.randn(30, 10)).Q.T  # Thirty features that span ten axes.
    distance = DistanceLearning(30)
    distance.start_plain(nodes)
    assert distance.stress(nodes, nodes) < 0.005 < 0.1 < DistanceLearning(30).stress(nodes, nodes)


def test_the_stress_is_the_relative_miss_at_the_best_scale():
    distance, nodes, positions = DistanceLearning(4), torch.randn(9, 4), torch.randn(9, 2)
    learned, true = torch.pdist(distance.embed(nodes)), torch.pdist(positions)
    best = learned * (learned @ true) / (learned @ learned)
    assert torch.isclose(distance.stress(nodes, positions), (best - true).norm() / true.norm(), atol=1e-3)


def test_a_node_that_outweighs_its_neighbours_makes_the_agnn_a_perceptron():
    network, nodes = Agnn(6, dense=[9], self_weight=1e9), torch.randn(20, 6)
    alone = network.last.value(torch.nn.functional.elu(network.first.value(network.dense(nodes))))
    assert torch.allclose(network.whole(nodes)[0], alone, atol=1e-5)


def test_a_node_without_edges_keeps_its_own_value():
    layer = GraphAttention(4, 3)
    messages = layer.embed(torch.randn(2, 4))
    cut = Edges(torch.tensor([[1], [0]]), torch.full((2, 1), -torch.inf))
    assert torch.allclose(layer(messages, messages, cut), messages.value)


@pytest.mark.parametrize("count", [1, 2, 80])
def test_running_near_some_rows_gives_what_the_whole_graph_gives(count):
    network, nodes, rows = Agnn(6, dense=[9]), torch.randn(count, 6), torch.randperm(count)[:3]
    assert torch.allclose(network(nodes, rows), network.whole(nodes)[0][rows], atol=1e-5)


def test_unlabelled_nodes_change_the_output():
    network, nodes, rows = Agnn(6), torch.randn(80, 6), torch.arange(5)
    assert not torch.allclose(network(nodes, rows), network(nodes[:5], rows), atol=1e-3)


def test_a_deployed_query_does_not_depend_on_the_others():
    deployed, query = Agnn(6).deployed(torch.randn(30, 6)), torch.randn(1, 6)
    crowd = torch.cat([query, query + 0.01 * torch.randn(9, 6)])
    assert torch.allclose(deployed(crowd)[:1], deployed(query), atol=1e-5)


def test_cached_references_give_the_whole_graph_for_a_query_that_is_nobodys_neighbour():
    network, nodes, query = Agnn(6, neighbours=2, dense=[9]), torch.randn(200, 6), 1.5 * torch.randn(40, 6)
    compared = 0
    for one in query[:, None]:
        joined = torch.cat([nodes, one])
        before, after = network.link(nodes)[1], network.link(joined)[1]
        if torch.allclose(before.log_adjacency, after.log_adjacency[:-1], atol=1e-4):
            assert torch.allclose(network.deployed(nodes)(one), network(joined, torch.tensor([200])), atol=1e-4)
            compared += 1
    assert compared


def scalar(value):
    line = torch.nn.Linear(1, 1, bias=False)
    torch.nn.init.constant_(line.weight, value)
    return line


def pull_to(target, stiffness=1.0):
    return lambda forward: stiffness * (forward(torch.ones(1)) - target).square().sum() / 2


@pytest.mark.parametrize(("second_order", "factor"), [(True, 0.75), (False, 1)])
def test_the_meta_gradient_of_a_quadratic(second_order, factor):
    line = scalar(0.0)
    meta_loss(line, Task(pull_to(4), pull_to(3)), 0.25, second_order).backward()
    assert line.weight.grad.item() == pytest.approx(factor * (0.25 * 4 - 3))


@pytest.mark.parametrize(("inner_rate", "best"), [(0.5, 0.0), (0.0, 2.0)])
def test_meta_training_ignores_a_task_that_one_step_solves(inner_rate, best):
    line, tasks = scalar(1.0), iter([Task(pull_to(0), pull_to(0)), Task(pull_to(3, 2), pull_to(3, 2))] * 150)
    meta_train(line, tasks.__next__, 300, inner_rate, 0.05)
    assert line.weight.item() == pytest.approx(best, abs=0.05)


def test_an_outer_step_on_several_tasks_follows_their_sum():
    line, tasks = scalar(0.0), iter([Task(pull_to(0), pull_to(target)) for target in (-1, 4, -1)])
    meta_train(line, tasks.__next__, 1, 0.0, 0.1, tasks=3)
    assert line.weight.item() == pytest.approx(0.1)  # Adam's first step is its rate, whichever way.
