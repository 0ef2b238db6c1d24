"""Trace a module, attach its card, and write the file only if ONNX Runtime agrees with torch."""

import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch

from edge import __version__
from edge.arrays import Float
from edge.files import write_whole
from edge.locate import Card
from edge.locate.model.card import ASKED
from edge.locate.model.file import open_session
from edge.locate.model.integrity import with_checksum
from export.on_request import make_on_request

OPSET = 18  # The newest that every supported ONNX Runtime runs.
TRACED_BATCH = 3  # Any size serves that is not checked below.
CHECKED_BATCHES = (1, 8)  # Neither is the traced size, so a size that the trace froze is caught.
TOLERANCE = 1e-3  # Absolute and relative: float32 sums in another order, in metres or in log odds.
_PLACE_AXES = {"places": 1, "scores": 1, "of_routers": 2}  # Free too, in a network that is asked for places.
_LEARNED = "csiloc.learned"  # The name of a tensor.


class ExportError(RuntimeError):
    """The exported graph does not compute what the module does."""


def export_model(module: torch.nn.Module, card: Card, path: Path | str, learned: bytes = b"") -> None:
    """Write the model file, whole or not at all. The same arguments always give the same bytes.

    `learned` is what adapting the model again will need. No node reads it, so ONNX Runtime does not keep it.
    """
    graph = to_onnx(module, card.example_inputs(TRACED_BATCH), card.outputs)
    if card.places:
        make_on_request(graph.graph, "pairs", ASKED)
    if learned:
        graph.graph.initializer.append(onnx.numpy_helper.from_array(np.frombuffer(learned, np.uint8), _LEARNED))
    onnx.helper.set_model_props(graph, card.to_metadata())
    onnx.checker.check_model(graph)
    content = with_checksum(graph.SerializeToString(deterministic=True))
    _check_against_torch(content, module, card)
    write_whole(path, content)


def read_learned(path: Path | str) -> bytes:
    """The `learned` bytes of a file that `load_model` has accepted. They are empty in a model that carries none."""
    tensors = onnx.load_from_string(Path(path).read_bytes()).graph.initializer
    return next((tensor.raw_data for tensor in tensors if tensor.name == _LEARNED), b"")


def to_onnx(module: torch.nn.Module, inputs: Mapping[str, Float], outputs: Sequence[str]) -> onnx.ModelProto:
    """The module's graph, with a free first axis on each input and output, and nothing of this machine in it.

    The tracing exporter is used: it takes a quarter of the time of the one built on `torch.export`.
    """
    file, axes = io.BytesIO(), {name: {0: "batch"} for name in (*inputs, *outputs)}
    for name, axis in _PLACE_AXES.items() if "places" in inputs else ():
        axes[name][axis] = "place"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of deprecation, and of frozen sizes, which the check against torch catches.
        torch.onnx.export(
            module.eval(),
            tuple(torch.tensor(value) for value in inputs.values()),
            file,  # type: ignore[arg-type]
            input_names=list(inputs),
            output_names=list(outputs),
            dynamic_axes=axes,
            opset_version=OPSET,
            dynamo=False,
        )
    graph = onnx.load_from_string(file.getvalue())
    onnx.helper.strip_doc_string(graph)
    graph.producer_name, graph.producer_version = "csiloc", __version__
    return graph


def _check_against_torch(content: bytes, module: torch.nn.Module, card: Card) -> None:
    """Rounding may break a tie between a graph's neighbours either way, so a difference must show on two inputs."""
    session = open_session(content)
    for batch in CHECKED_BATCHES:
        for seed in range(2):
            if not (name := _differing_output(session, module, card, batch, seed)):
                break
        else:
            raise ExportError(f"the output {name} differs between ONNX Runtime and torch, for a batch of {batch}")


def _differing_output(session: Any, module: torch.nn.Module, card: Card, batch: int, seed: int) -> str | None:
    inputs = card.example_inputs(batch, seed)
    if card.places:
        inputs |= {"places": inputs["places"][:, ::batch].copy(), ASKED: np.ones(batch, bool)}
    with torch.no_grad():
        results = module(*(torch.tensor(value) for value in inputs.values()))
    expected = [results] if isinstance(results, torch.Tensor) else results
    used = {port.name: inputs[port.name] for port in session.get_inputs()}
    for name, wanted, got in zip(card.outputs, expected, session.run(list(card.outputs), used), strict=True):
        if not np.isfinite(got).all():
            raise ExportError(f"the output {name} is not finite, for a batch of {batch}")
        if got.shape != wanted.shape or not np.allclose(got, wanted.numpy(), TOLERANCE, TOLERANCE):
            return name
    return None
