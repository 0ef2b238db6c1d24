"""Named arrays from an `.npz` file that anybody may have made. Sizes are checked first, and no pickle is loaded."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from edge.csi.pcap import FREE_EXPANSION_BYTES, MAX_EXPANSION
from edge.errors import InputError

MAX_BYTES = 1 << 30  # Unpacked. The arrays are held in memory.

_SAVE = "save it again with numpy.savez"
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # numpy's two. Python unpacks the others without a bound.
# What zipfile raises for a damaged or encrypted archive, and numpy for a damaged header.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, TypeError, tokenize.TokenError)


def is_npz(path: Path | str) -> bool:
    return str(path).rstrip().lower().endswith(".npz")


def unpacked_bytes(path: Path, names: Collection[str]) -> int:
    """The memory that `read_npz` would need."""
    with _opened(path) as archive:
        return sum(member.file_size for member in _members(archive, names).values())


def read_npz(path: Path, names: Collection[str]) -> dict[str, NDArray[Any]]:
    """Those of the arrays with these `names`, in any letter case, that the file has. Others are not unpacked."""
    size = unpacked_bytes(path, names)
    with _opened(path) as archive:
        if size > MAX_BYTES:
            raise InputError(f"{path}: unpacks to {size >> 20} MB, over the limit of {MAX_BYTES >> 20}; split the take")
        if size > MAX_EXPANSION * path.stat().st_size + FREE_EXPANSION_BYTES:
            raise InputError(f"{path}: unpacks to over {MAX_EXPANSION} times its size; if it is real CSI, {_SAVE}")
        return {name: _read(archive, member, f"{path}: {name}") for name, member in _members(archive, names).items()}


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path, or copy it again") from error
    except (*_DAMAGE, SyntaxError) as error:
        raise InputError(f"{path}: is no whole .npz file; copy it again, or {_SAVE}") from error


def _members(archive: zipfile.ZipFile, names: Collection[str]) -> dict[str, zipfile.ZipInfo]:
    found = {member.filename.lower().removesuffix(".npy").strip(): member for member in archive.infolist()}
    return {name: found[name] for name in names if name in found}


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo, where: str) -> NDArray[Any]:
    if member.compress_type not in _METHODS:
        raise InputError(f"{where} is packed as numpy does not pack; {_SAVE}")
    with archive.open(member) as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            raise InputError(f"{where} holds Python objects, which are never loaded; give one plain array of numbers")
        if not dtype.itemsize or math.prod(shape) * dtype.itemsize != member.file_size - file.tell():
            raise InputError(f"{where} does not have the size of its shape {shape}; {_SAVE}")
        file.seek(0)
        array: NDArray[np.generic] = npy.read_array(file, allow_pickle=False)
        return array
