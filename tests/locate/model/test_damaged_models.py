"""A damaged model file is refused by name. Only one from before checksums may pass, and then gives finite fixes."""

import json
from functools import reduce
from operator import getitem

import numpy as np
import onnx
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from edge.errors import InputError
from edge.locate import Localizer, load_model, locate_still
from edge.locate.model.integrity import CHECKSUM_KEY, with_checksum
from edge.site import open_take

WRONG = [None, True, "x", "", [], {}, [[1]], 0, -1, 0.5, 3, 1e-300, 1e9, 1e300, 10**400, float("nan"), float("inf")]


@pytest.fixture(scope="module", params=["wknn", "agml-plus"])
def model(request, flat, tmp_path_factory):
    """The bytes of a sound model, and a check of other bytes that says whether they were accepted."""
    path = tmp_path_factory.mktemp("damaged") / "model.onnx"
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

    sound = (flat.model if request.param == "wknn" else flat.default_model).read_bytes()
    assert accepted(sound)
    return sound, accepted


def places(value, path=()):
    """The path to each part of a JSON value; of a list, only to its first item."""
    yield path
    for key in value if isinstance(value, dict) else range(bool(value) if isinstance(value, list) else 0):
        yield from places(value[key], (*path, key))


def metadata(content):
    entries = onnx.load_from_string(content).metadata_props
    return {entry.key: json.loads(entry.value) for entry in entries if entry.key != CHECKSUM_KEY}


def with_value(content, place, wrong, checksum):
    """The file with `wrong` at a place in its metadata, and with its old checksum or none."""
    network, card = onnx.load_from_string(content), metadata(content)
    holder = reduce(getitem, place[:-1], card)
    holder[place[-1]] = wrong
    old = {CHECKSUM_KEY: network.metadata_props[-1].value} if checksum else {}
    onnx.helper.set_model_props(network, {key: json.dumps(value) for key, value in card.items()} | old)
    return network.SerializeToString()


@settings(max_examples=30)
@given(data=st.data(), wrong=st.sampled_from(WRONG))
def test_any_value_anywhere_in_the_metadata(model, data, wrong):
    sound, accepted = model
    place = data.draw(st.sampled_from(list(places(metadata(sound)))[1:]))
    assume(reduce(getitem, place, metadata(sound)) != wrong)
    assert not accepted(with_value(sound, place, wrong, checksum=True))
    accepted(with_value(sound, place, wrong, checksum=False))


@pytest.mark.parametrize("wrong", ["x", [[1]], float("nan")], ids=repr)
def test_without_a_checksum_a_wrong_outline_or_width_is_still_refused(model, wrong):
    sound, accepted = model
    vital = [it for it in places(metadata(sound)) if it[-1:] == ("bandwidth",) or it[-3:] == ("outline", 0, 0)]
    assert len(vital) >= 2
    assert not [place for place in vital if accepted(with_value(sound, place, wrong, checksum=False))]


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_changed_bytes_and_a_file_cut_short(model, seed):
    (sound, accepted), rng = model, np.random.default_rng(seed)
    changed = np.frombuffer(sound, np.uint8).copy()
    changed[rng.integers(len(sound), size=3)] ^= rng.integers(1, 256, size=3, dtype=np.uint8)
    assert not accepted(changed.tobytes())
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
