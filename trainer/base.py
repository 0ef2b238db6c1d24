"""The base file: what pretraining learned of a site, ready to be adapted to any survey of it.

A model file carries a base too, whose arrays also hold what the surveys taught.
"""

import io
import json
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from edge.csi.readings import FeatureSettings
from edge.errors import InputError
from edge.files import write_whole
from edge.locate import load_model
from edge.site import Site, site_from_dict, site_to_dict

FORMAT = 2  # The file's version. A method's OLDEST_BASE says which versions' arrays it can still use.
LARGEST_BYTES = 2**31  # Unpacked. It is far more than any base, and stops an archive from filling the memory.
HEADER = "csiloc-base.json"
ARRAY_SUFFIX = ".npy"
_ONNX_START = b"\x08"  # The tag of its first field, the version. A zip archive starts with a P.
_REMEDY = "make one with `trainer pretrain` or `trainer fit`"

Arrays = dict[str, NDArray[Any]]  # By name.


@dataclass(frozen=True)
class Base:
    """A method's pretrained `arrays`, with the site, features and options that they were made for."""

    site: Site
    method: str
    features: FeatureSettings
    options: dict[str, Any]
    arrays: Arrays
    format: int = FORMAT  # Of the file that it was read from.


def write_base(base: Base, path: Path | str) -> None:
    write_whole(path, base_to_bytes(base))


def base_to_bytes(base: Base, compression: int = zipfile.ZIP_STORED) -> bytes:
    """An npz archive with a JSON header. The same base always gives the same bytes."""
    header = {
        "format": FORMAT,
        "site": site_to_dict(base.site),
        "method": base.method,
        "features": asdict(base.features),
        "options": base.options,
        "arrays": sorted(base.arrays),
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps(header))  # A bare ZipInfo holds no date.
        for name, array in sorted(base.arrays.items()):
            np.save(file := io.BytesIO(), array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(name + ARRAY_SUFFIX), file.getvalue(), compression)
    return content.getvalue()


def read_base(path: Path | str) -> Base:
    """From a base file or a model file. A model that carries no base gives one without arrays, in format 0."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such base or model file; {_REMEDY}")
    with open(path, "rb") as file:
        if file.read(len(_ONNX_START)) != _ONNX_START:
            return _read_archive(file, path)
    from export import read_learned  # It loads torch.

    card = load_model(path).card
    if learned := read_learned(path):
        return _read_archive(io.BytesIO(learned), path)
    return Base(card.site, card.method, card.features, {}, {}, 0)


def _read_archive(file: BinaryIO, path: Path | str) -> Base:
    try:
        with zipfile.ZipFile(file) as archive:
            return _unpack(archive, path)
    except InputError:
        raise
    except Exception as error:  # A damaged archive fails in many ways, which share no narrower base.
        raise InputError(f"{path}: is no base file or model file, or a damaged one; {_REMEDY}") from error


def _unpack(archive: zipfile.ZipFile, path: Path | str) -> Base:
    if sum(member.file_size for member in archive.infolist()) > LARGEST_BYTES:
        raise InputError(f"{path}: unpacks to more than {LARGEST_BYTES >> 30} GiB, which no base does; pretrain again")
    header = json.loads(archive.read(HEADER))
    if header["format"] > FORMAT:
        raise InputError(f"{path}: is in base format {header['format']}, newer than {FORMAT}; upgrade csiloc")
    arrays = {
        name: np.load(io.BytesIO(archive.read(name + ARRAY_SUFFIX)), allow_pickle=False) for name in header["arrays"]
    }
    site = site_from_dict(header["site"], str(path))
    features = FeatureSettings(**header["features"])
    return Base(site, str(header["method"]), features, dict(header["options"]), arrays, header["format"])
