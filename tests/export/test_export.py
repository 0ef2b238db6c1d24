import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch

from edge.csi.readings import FeatureSettings
from edge.locate import Card, Grid
from edge.locate.model.records import Validation
from edge.site import read_site
from export import ExportError, export_model


class Sum(torch.nn.Module):
    def forward(self, features):
        return features.nan_to_num().sum(1)[:, :2]


class Branching(Sum):
    def forward(self, features):
        return super().forward(features) * (1 if len(features) > 1 else 2)


class Unguarded(Sum):
    def forward(self, features):
        return features.sum(1)[:, :2]


@pytest.fixture
def card(plan):
    site = read_site(plan)
    return Card(
        site, "sum", FeatureSettings(kind="paths"), Grid.over(site), validation=Validation(covariance=(1, 0, 1))
    )


def test_the_file_stands_alone_and_runs_any_batch_in_stock_onnx_runtime(card, tmp_path):
    export_model(Sum(), card, tmp_path / "model.onnx")
    assert [path.name for path in tmp_path.iterdir()] == ["model.onnx"]
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    assert session.get_modelmeta().custom_metadata_map.items() > card.to_metadata().items()
    inputs = card.example_inputs(50)
    assert np.allclose(session.run(["position"], inputs)[0], np.nansum(inputs["features"], 1)[:, :2])


def test_the_file_holds_nothing_of_this_machine(card, tmp_path):
    export_model(Sum(), card, tmp_path / "model.onnx")
    content = (tmp_path / "model.onnx").read_bytes()
    for trace in (tmp_path, Path(__file__).parent, sys.prefix, ".py"):
        assert str(trace).encode() not in content


def test_a_tie_that_rounding_breaks_the_other_way_for_one_input_is_no_wrong_graph(card, tmp_path):
    tied = card.example_inputs(8)["features"]

    class Tied(Sum):
        def forward(self, features):
            other_way = not torch.onnx.is_in_onnx_export() and np.array_equal(features, tied, equal_nan=True)
            return super().forward(features) + float(other_way)

    export_model(Tied(), card, tmp_path / "model.onnx")
    assert (tmp_path / "model.onnx").exists()


@pytest.mark.parametrize(("module", "why"), [(Branching(), "differs"), (Unguarded(), "not finite")])
def test_a_wrong_graph_leaves_the_old_file(card, tmp_path, module, why):
    (tmp_path / "model.onnx").write_text("old")
    with pytest.raises(ExportError, match=why):
        export_model(module, card, tmp_path / "model.onnx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
