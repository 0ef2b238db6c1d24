"""A model file that is damaged anywhere is refused by name, or else gives finite fixes."""

import json

import numpy as np
import onnx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.errors import InputError
from edge.locate import Localizer, load_model, locate_still
from edge.locate.model.integrity import CHECKSUM_KEY, with_checksum
from edge.site import open_take
from trainer.cli import main as trainer

WRONG = [None, True, "x", "", [], {}, [[1]], 0, -1, 0.5, 3, 1e-300, 1e9, 1e300, 10**400, float("nan"), float("inf")]


@pytest.fixture(scope="module", params=["wknn", "agml-plus"])
def model(request, flat, tmp_path_factory):
    """The bytes of a sound model, and a check of other bytes that says whether they were accepted."""
    path = tmp_path_factory.mktemp("damaged") / "model.onnx"
    if request.param == "wknn":
        path.write_bytes(flat.model.read_bytes())
    else:
        words = ["fit", flat.site_path, flat.survey, "--out", path, "--set=twins=1", "--set=steps=2"]
        assert trainer([str(word) for word in words]) == 0
    take = open_take(flat.survey / "p001", flat.site)

    def accepted(content):
        path.write_bytes(content)
        try:
            loaded = load_model(path)
        except InputError as error:
            assert str(error).startswith(f"{path}: ")
            return False
        readings, localizer = take.readings(loaded.features)[:9], Localizer(loaded)
        localizer.push(readings)
        for fix in (locate_still(loaded, readings), *localizer.advance(readings.time[-1] + 1)):
            assert np.isfinite([fix.x, fix.y, fix.var_x, fix.cov_xy, fix.var_y]).all()
        return True

    sound = path.read_bytes()
    assert accepted(sound)
    return sound, accepted


def places(value, path=()):
    """The path to each part of a JSON value; of a list, only to its first item."""
    yield path
    for key in value if isinstance(value, dict) else range(bool(value) if isinstance(value, list) else 0):
        yield from places(value[key], (*path, key))


def with_value(content, choose, wrong):
    """The file with `wrong` at the place in its metadata that `choose` picks."""
    network = onnx.load_from_string(content)
    card = inner = {entry.key: json.loads(entry.value) for entry in network.metadata_props}
    del card[CHECKSUM_KEY]  # As in a file from before there was one.
    *way, last = choose(list(places(card))[1:])
    for key in way:
        inner = inner[key]
    inner[last] = wrong
    onnx.helper.set_model_props(network, {key: json.dumps(value) for key, value in card.items()})
    return network.SerializeToString()


@settings(max_examples=30)
@given(data=st.data(), wrong=st.sampled_from(WRONG))
def test_any_value_anywhere_in_the_metadata(model, data, wrong):
    sound, accepted = model
    accepted(with_value(sound, lambda found: data.draw(st.sampled_from(found)), wrong))


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_changed_bytes_and_a_file_cut_short(model, seed):
    (sound, accepted), rng = model, np.random.default_rng(seed)
    changed = np.frombuffer(sound, np.uint8).copy()
    changed[rng.integers(len(sound), size=3)] = rng.integers(256, size=3)
    accepted(changed.tobytes())
    assert not accepted(sound[: rng.integers(len(sound))])


def test_one_changed_bit_in_the_weights_or_the_card_fails_the_checksum(flat, tmp_path):
    sound, path = flat.model.read_bytes(), tmp_path / "model.onnx"
    network = onnx.load_from_string(sound)
    weights = max((tensor.raw_data for tensor in tensors(network)), key=len)
    for place in (sound.index(weights), sound.index(b'"yaw": 30') + 8):
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 1]) + sound[place + 1 :])
        with pytest.raises(InputError, match="fails its checksum"):
            load_model(path)


def tensors(network):
    constants = [each.t for node in network.graph.node for each in node.attribute if each.name == "value"]
    return [*network.graph.initializer, *constants]


@pytest.mark.parametrize("way", ["initializer", "constant", "branch", "function", "vendor"])
def test_a_model_cannot_name_another_file(flat, tmp_path, way):
    network, helper = onnx.load(flat.model), onnx.helper
    (tmp_path / "notes").write_bytes(b"mine")
    tensor = onnx.TensorProto(name="notes", data_type=onnx.TensorProto.UINT8, dims=[4], data_location="EXTERNAL")
    tensor.external_data.add(key="location", value="notes")
    node = helper.make_node("Constant", [], ["notes"], value=tensor)
    branch = helper.make_graph([node], "branch", [], [])
    holder, part = {
        "initializer": (network.graph.initializer, tensor),
        "constant": (network.graph.node, node),
        "branch": (network.graph.node, helper.make_node("If", ["x"], ["y"], then_branch=branch, else_branch=branch)),
        "function": (network.functions, helper.make_function("own", "read", [], ["notes"], [node], [])),
        "vendor": (network.graph.node, helper.make_node("EPContext", [], ["y"], domain="com.microsoft")),
    }[way]
    holder.append(part)
    (tmp_path / "model.onnx").write_bytes(with_checksum(network.SerializeToString()))
    with pytest.raises(InputError, match="refers to other files"):
        load_model(tmp_path / "model.onnx")
