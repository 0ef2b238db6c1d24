"""A model file, loaded into ONNX Runtime and checked."""

import hashlib
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Float, Named
from edge.csi.readings import FeatureSettings
from edge.csi.subcarriers import CORES
from edge.errors import InputError
from edge.locate.model.card import ASKED, Card
from edge.locate.model.grid import MAX_SQUARES, Grid
from edge.locate.model.integrity import CHECKSUM_KEY, check_integrity
from edge.locate.model.records import Validation
from edge.site import Site

LARGEST_BYTES = 512 * 2**20  # Far more than any model needs, so that a wrong file is refused before it is read.
_AT_ONCE = 1 << 14  # Rows times routers times places in one run, which keeps the work in the processor's cache.


@dataclass(frozen=True, eq=False)
class Model:
    card: Card
    identity: str  # The file's SHA-256.
    _session: Any

    @property
    def site(self) -> Site:
        return self.card.site

    @property
    def method(self) -> str:
        return self.card.method

    @property
    def features(self) -> FeatureSettings:
        return self.card.features

    @property
    def grid(self) -> Grid:
        return self.card.grid

    @property
    def validation(self) -> Validation:
        return self.card.validation

    def run(self, inputs: Named) -> list[Float]:
        """The network's outputs, in the order of `card.outputs`. An exporter may have dropped unused inputs."""
        places = inputs["places"].shape[1] if "places" in inputs else len(self.grid)
        rows, step = len(inputs[self._inputs[0]]), max(_AT_ONCE // (len(self.site.routers) * places), 1)
        if rows <= step:
            return self._session.run(self.card.outputs, {name: inputs[name] for name in self._inputs})
        runs = [
            self.run({name: inputs[name][first : first + step] for name in self._inputs})
            for first in range(0, rows, step)
        ]
        return [np.concatenate(parts) for parts in zip(*runs, strict=True)]

    @cached_property
    def _inputs(self) -> list[str]:
        return [put.name for put in self._session.get_inputs()]


def open_session(source: bytes | str) -> Any:
    """An ONNX Runtime session of a file or its bytes, with one thread, which sleeps when idle, and no telemetry."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # Read at import.
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    options.enable_cpu_mem_arena = options.enable_mem_pattern = False  # They would keep the largest batch's memory.
    options.add_session_config_entry("session.load_model_format", "ONNX")  # Whatever the file's name ends in.
    return onnxruntime.InferenceSession(source, options, providers=["CPUExecutionProvider"], enable_fallback=0)


def load_model(path: Path | str) -> Model:
    """Load a model file and try it once. Raises InputError if it is unfit for use."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such model file; make one with `trainer fit`")
    if path.stat().st_size > LARGEST_BYTES:
        raise InputError(f"{path}: is over {LARGEST_BYTES >> 20} MiB, too large for a model; name the .onnx file")
    with open(path, "rb") as file:
        identity = hashlib.file_digest(file, "sha256").hexdigest()
    try:
        intact = check_integrity(path)
        session = open_session(str(path) if str(path).isprintable() else path.read_bytes())  # Bytes take more memory.
        card = Card.from_metadata(session.get_modelmeta().custom_metadata_map, str(path))
        if CHECKSUM_KEY in session.get_modelmeta().custom_metadata_map and not intact:
            raise InputError(f"{path}: is damaged, since it fails its checksum; copy it again, or fit it again")
        model = Model(card, identity, session)
        _try_out(model)
    except InputError:
        raise
    except Exception as error:  # ONNX Runtime's errors share no narrower base.
        raise InputError(f"{path}: is no model file, or is damaged; name the .onnx file of `trainer fit`") from error
    return model


def _try_out(model: Model) -> None:
    card, routers = model.card, len(model.site.routers)
    shapes = {
        "position": (2,),
        "scores": (card.places or len(card.grid),),
        "of_routers": (routers, card.places),
        "pairs": (routers, CORES, CORES, 2),
        "misfit": (routers,),
        "outside": (),
    }
    if card.places and not len(card.grid) < card.places <= MAX_SQUARES:
        raise ValueError("the number of places is out of range")
    for name, answer in zip(card.outputs, model.run(card.example_inputs(2) | {ASKED: np.ones(2, bool)}), strict=True):
        if answer.shape != (2, *shapes[name]) or not np.isfinite(answer).all():
            raise ValueError("the network's answer has the wrong shape or is not finite")
    if not card.scores_cells:
        np.linalg.cholesky(np.asarray_chkfinite(card.covariance))
    if not all(0 < figure < 1e9 for figure in (card.variance, card.spread, card.memory_s)):
        raise ValueError("the validation figures are out of range")
