from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import torch

from edge.csi.readings import FeatureSettings, read_rssi
from edge.locate import load_model, locate_still
from edge.site import open_survey, read_site
from trainer.base import Base
from trainer.experiments.jobs import graph_figures
from trainer.methods import DEFAULT_METHOD, METHODS, Recording, find_method
from trainer.methods.paper.method import repeatable
from trainer.methods.paper.nearest import NearestNeighbours
from trainer.methods.paper.nodes import Nodes, Standardise, survey_nodes
from trainer.options import parse_options
from trainer.pipeline import Order, fit, pretrain

POINT_METHODS = [name for name in METHODS if name != DEFAULT_METHOD]
QUICK = {"steps": 12, "rate": 0.02, "folds": 2, "hidden": 24, "twins": 1, "points": 60, "epochs": 15, "nodes": 40}
RSSI = FeatureSettings("rssi", kind="paths")


def quick(method):
    return {key: value for key, value in QUICK.items() if key in find_method(method).OPTIONS}


def path_loss(site, count, seed):
    """Nodes whose one feature a router falls with distance, and nothing else."""
    xy = np.random.default_rng(seed).uniform((0, 0), (10, 5), (count, 2)).astype(np.float32)
    routers = np.array([router.position[:2] for router in site.routers], np.float32)
    return Nodes(-40 - 3 * np.linalg.norm(xy[:, None] - routers, axis=2, keepdims=True), xy)


def rmse(module, nodes):
    with torch.no_grad():
        return np.sqrt(np.square(module(torch.tensor(nodes.features)).numpy() - nodes.xy).sum(1).mean())


@pytest.fixture(scope="module")
def site(plan):
    return read_site(plan)


@pytest.fixture(scope="module")
def agml_base(site):
    method = find_method("agml")
    options = method.OPTIONS | {"hidden": 24, "epochs": 100, "outer_rate": 0.01, "nodes": 40, "steps": 10, "folds": 2}
    with repeatable(0):
        arrays = method.meta_train(site, [path_loss(site, 200, 1)], path_loss(site, 50, 2), options)
    return Base(site, "agml", RSSI, options, arrays)


@pytest.mark.parametrize("signal", ["csi", "rssi", "cir"])
@pytest.mark.parametrize("method", POINT_METHODS)
def test_each_method_fits_exports_and_locates_even_with_one_router(plan, surveys, tmp_path, method, signal):
    survey, later = surveys(signal)
    pretrain(plan, tmp_path / "base", method, signal, [f"{key}={value}" for key, value in quick(method).items()])
    fit(Order(plan, survey, tmp_path / "model.onnx", base=tmp_path / "base"))
    model = load_model(tmp_path / "model.onnx")
    assert (model.method, model.features.signal) == (method, signal)
    takes = [take.readings(model.features) for take in open_survey(later, model.site).takes[:5]]
    assert len({locate_still(model, readings).x for readings in takes}) > 1
    lone = locate_still(model, takes[0][takes[0].router == 1])
    assert lone.routers == ("north",)
    assert abs(lone.x - 5) < 15 and abs(lone.y - 2.5) < 15 and lone.var_x * lone.var_y > lone.cov_xy**2


@pytest.mark.parametrize("name", ["knn", "wknn", "cnn", "mlp", "agnn"])
def test_each_method_learns_and_knows_its_error(site, name):
    method, survey, test = find_method(name), path_loss(site, 60, 3), path_loss(site, 100, 4)
    options = method.OPTIONS | quick(name) | {"steps": 60, "silence": 0, "folds": 4}
    with repeatable(0):
        found = method.fit(Base(site, name, RSSI, options, {}), survey)
    error = rmse(found.module, test)
    assert error < 1  # The centre's is 3.2 m.
    assert 0.5 < np.sqrt(np.square(found.residuals).sum(1).mean()) / error < 3


@pytest.mark.parametrize(("labels", "held_out"), [(3, 3), (20, 20), (120, 60), (400, 100)])
def test_a_small_survey_holds_out_every_label_and_a_large_one_only_enough(site, labels, held_out):
    method = find_method("mlp")
    base = Base(site, "mlp", RSSI, method.OPTIONS | {"hidden": 4, "steps": 1, "folds": 4}, {})
    assert method.learner(base, path_loss(site, labels, 9)).cross_validate([1])[1].shape == (held_out, 2)


@pytest.mark.parametrize("labels", [1, 2])
@pytest.mark.parametrize("method", ["wknn", "agnn"])
def test_one_or_two_labels_and_no_walk_make_a_model_that_owns_its_doubt(site, tmp_path, plan, method, labels):
    (tmp_path / "survey").mkdir()
    (tmp_path / "survey/points.csv").write_text("point,x,y\n" + "".join(f"p{k},{1 + 8 * k},1\n" for k in range(labels)))
    for k in range(labels):
        (tmp_path / f"survey/p{k}").mkdir()
        (tmp_path / f"survey/p{k}/rssi.csv").write_text(f"time,router,rssi\n1790000000,west,{-40 - 20 * k}\n")
    fit(Order(plan, tmp_path / "survey", tmp_path / "model.onnx", method, settings=["steps=3"] * (method == "agnn")))
    assert load_model(tmp_path / "model.onnx").validation.covariance[0] > 4


@pytest.mark.parametrize("noise", [False, True])
def test_training_stops_early_only_on_features_that_tell_nothing(site, noise):
    def nodes(count, seed):
        return Nodes(path_loss(site, count, seed + 10 * noise).features, path_loss(site, count, seed).xy)

    method, errors = find_method("mlp"), []
    base = Base(site, "mlp", RSSI, method.OPTIONS | {"hidden": 32, "steps": 100, "rate": 0.02, "folds": 2}, {})
    for make in (method.module, lambda *given: method.fit(*given).module):
        with repeatable(0):
            errors.append(rmse(make(base, nodes(30, 1)), nodes(200, 2)))
    every_step, fitted = errors
    assert fitted < 0.9 * every_step if noise else fitted == every_step


def test_alignment_undoes_each_routers_gain_and_scale_with_no_labels(site, agml_base):
    def distorted(nodes):
        return Nodes(nodes.features * 1.3 + np.float32([[20], [5], [-8]]), nodes.xy)

    walk, test = Nodes(distorted(path_loss(site, 300, 5)).features, np.zeros((0, 2))), distorted(path_loss(site, 99, 6))
    unaligned = replace(agml_base, options=agml_base.options | {"align": False})
    assert rmse(find_method("agml").fit(agml_base, walk).module, test) < 1
    assert rmse(find_method("agml").fit(unaligned, walk).module, test) > 2


def test_adaptation_learns_a_shift_but_takes_no_step_that_does_harm(site, agml_base):
    method, survey = find_method("agml"), path_loss(site, 40, 7)
    shifted = Nodes(survey.features, survey.xy + np.float32([2, 0]))
    with repeatable(0):
        assert (
            rmse(method.fit(replace(agml_base, options=agml_base.options | {"rate": 0.01}), shifted).module, shifted)
            < 1.2
        )
        wild = replace(agml_base, options=agml_base.options | {"rate": 1.0})
        assert method.learner(wild, survey).cross_validate([0, 1, 10])[0] == 0


@pytest.mark.parametrize(("unlabelled", "references"), [(True, 30), (False, 5)])
def test_labels_only_keeps_the_walk_out_of_the_graph(site, unlabelled, references):
    method, nodes = find_method("agnn"), path_loss(site, 30, 8)
    base = Base(site, "agnn", RSSI, method.OPTIONS | {"unlabelled": unlabelled}, {})
    assert len(method.learner(base, Nodes(nodes.features, nodes.xy[:5])).model().nodes) == references


def test_the_whole_graph_gives_a_node_as_many_neighbours_as_training_did(site):
    method, reached = find_method("agnn"), set()
    model = method.learner(Base(site, "agnn", RSSI, method.OPTIONS, {}), path_loss(site, 30, 8)).model()
    model.network.adjacency.register_forward_hook(lambda _module, _in, edges: reached.add(edges.nearest.shape[1]))
    model.whole_graph(torch.tensor(path_loss(site, 200, 9).features))
    assert reached == {method.OPTIONS["neighbours"]}


def trained_agnn(site, nodes, **changes):
    method = find_method("agnn")
    options = method.OPTIONS | {"hidden": 16, "steps": 60, "rate": 0.02, "silence": 0} | changes
    with repeatable(0):
        return method.module(Base(site, "agnn", RSSI, options, {}), nodes)


def test_the_learned_neighbours_are_nearer_in_space_than_the_plain_ones(site):
    def with_idle_features(nodes):
        idle = np.random.default_rng(len(nodes.xy)).normal(0, 5, nodes.features.shape).astype(np.float32)
        return Nodes(np.concatenate([nodes.features, idle], 2), nodes.xy)

    survey, test = with_idle_features(path_loss(site, 100, 1)), with_idle_features(path_loss(site, 150, 2))
    figures = graph_figures(trained_agnn(site, survey), test)
    assert figures["learned"] < 0.6 * figures["plain"]


def test_unlabelled_fingerprints_lower_the_error(site):
    def faded(count, seed):
        nodes = path_loss(site, count, seed)
        return Nodes(np.float32(nodes.features + np.random.default_rng(seed).normal(0, 6, (count, 3, 4))), nodes.xy)

    test, errors = faded(200, 0), {True: 0, False: 0}
    for seed, unlabelled in product((1, 2, 3), errors):
        survey = faded(200, seed)
        model = trained_agnn(site, Nodes(survey.features, survey.xy[:10]), unlabelled=unlabelled)
        errors[unlabelled] += rmse(model, test)
    assert errors[True] < 0.97 * errors[False]


def test_agml_has_about_metalocs_weights_and_the_appendix_its_own_sizes():
    def shapes(name, *words):
        method = find_method(name)
        network = method.build(torch.randn(9, 5, 6), method.OPTIONS | parse_options(name, words))
        return {key: weight.shape for key, weight in network.named_parameters()}

    agml, metaloc = (sum(shape.numel() for shape in shapes(name).values()) for name in ("agml", "metaloc"))
    assert agml == pytest.approx(metaloc, rel=0.1)
    papers = shapes("agml", "appendix=true")
    layers = "distance.embed.0", "distance.embed.2", "adjacency.embed.0", "first.value", "first.key", "last.value"
    assert [papers[f"{layer}.weight"] for layer in layers] == [
        (20, 30),
        (20, 20),
        (50, 30),
        (100, 30),
        (50, 100),
        (2, 100),
    ]


def test_neighbours_are_weighted_by_cosine_and_compared_on_the_routers_that_heard():
    features = np.float32([[10, 0], [0, 10], [-10, 0], [0, -10]])[..., None]
    nodes = Nodes(features, np.float32([[7, 0], [0, 7], [-7, 0], [0, -7]]))
    query = torch.tensor([[[4.0], [3.0]]])
    assert NearestNeighbours(nodes, 2, weighted=False)(query).tolist() == [[3.5, 3.5]]
    assert torch.allclose(NearestNeighbours(nodes, 2, weighted=True)(query), torch.tensor([[4.0, 3.0]]))
    leaning = Nodes(np.float32([[10, 30], [4, 0], [-14, -30]])[..., None], nodes.xy[:3])
    assert NearestNeighbours(leaning, 1, weighted=False)(torch.tensor([[[10.0], [torch.nan]]])).tolist() == [[7, 0]]


def test_a_router_that_the_survey_never_heard_is_ignored_later():
    standardise = Standardise.of(np.float32([[-50, np.nan], [-60, np.nan]])[..., None])
    assert standardise(torch.tensor([[[-50.0], [-30.0]]])).flatten().tolist() == [1, 0]
    assert standardise.to_dict()["mean"] == [[-55], [None]]


@pytest.mark.parametrize("rate_hz", [0.5, 10])
def test_a_walks_windows_hear_every_router_at_any_rate_and_span_the_walk(site, rate_hz):
    step = np.arange(600)
    walk = Recording("walk", read_rssi(step / 3 / rate_hz, step % 3, -30 - step / 10, RSSI), None)
    features = survey_nodes([walk], site, RSSI, 20).features
    assert features.shape == (20, 3, 1) and np.isfinite(features).all()
    assert features[0].mean() > -32 and features[-1].mean() < -88
