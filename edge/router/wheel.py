"""pyzmq for the router. Entware has none, and its libzmq lacks CURVE, so PyPI's aarch64 wheel goes in the bundle."""

import logging
import re
import shlex
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from edge.errors import InputError

OLDEST_GLIBC, ROUTER_GLIBC = 17, 27
"""Minor versions: the oldest that aarch64 wheels are built for, and Entware's."""
REQUIREMENT = "pyzmq>=26,<28"
ABI_BY_PYTHON = {"3.11": "cp311", "3.12": "abi3"}
"""Entware's Pythons, and the ABI of each one's wheel. The stable ABI serves 3.12 and all later ones."""
MAX_UNPACKED_BYTES = 24 << 20
"""This bounds one wheel: about half of the router's flash."""
GIVE_WHEELS = "give each wheel with --pyzmq"
"""The end of the message for a failed download, which the page replaces with its own way."""

# The tags under which pyzmq 26 and 27 are published. They keep a command that is to be typed short.
_PUBLISHED_PLATFORMS = ("manylinux2014_aarch64", "manylinux_2_26_aarch64")
_UNUSED = re.compile(r"^zmq/tests/|__pycache__|\.(pyi|pxd|pyx|h|c)$|/$")
# Entware's Python names its extension modules differently from other builds, but every Python loads a plain .so.
_EXTENSION_TAG = re.compile(r"\.cpython-[\w-]+\.so$")

log = logging.getLogger(__name__)


def fetch_pyzmq(python: str | None = None) -> dict[str, bytes]:
    """The files of pyzmq for that Python, or for all of Entware's. They come through pip and its settings."""
    if python is None:
        return _in_abi_folders({abi: _fetch(version, abi) for version, abi in ABI_BY_PYTHON.items()})
    if not re.fullmatch(r"3\.(1[1-9]|[2-9]\d)(\.\d+)?", python, re.ASCII):
        raise InputError(f"--python {python!r}: the agent needs 3.11 or newer; give what the router's python3 -V says")
    return dict(_fetch(python, None))


def read_wheels(wheels: Sequence[Path]) -> dict[str, bytes]:
    """The files of one wheel for each Python, each in a folder named for its ABI, among which the hooks choose."""
    if len(wheels) == 1:
        return read_pyzmq(wheels[0])
    by_abi: dict[str, dict[str, bytes]] = {}
    for wheel in wheels:
        contents, abi = read_pyzmq(wheel), re.search(r"-(abi3|cp3\d+)-manylinux", wheel.name)
        if not abi or abi[1] in by_abi:
            raise InputError(f"{wheel}: is for the same Python as another, or for none; give one cp311 and one abi3")
        by_abi[abi[1]] = contents
    return _in_abi_folders(by_abi)


def _in_abi_folders(by_abi: dict[str, dict[str, bytes]]) -> dict[str, bytes]:
    return {f"{abi}/{path}": data for abi, contents in by_abi.items() for path, data in contents.items()}


@cache
def _fetch(python: str, abi: str | None) -> dict[str, bytes]:
    log.info("fetching pyzmq for aarch64 and Python %s with pip", python)
    platforms = [f"manylinux_2_{minor}_aarch64" for minor in range(ROUTER_GLIBC, OLDEST_GLIBC - 1, -1)]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", *_pip_download(python, abi, [*platforms, "manylinux2014_aarch64"])]
        command += ["--quiet", "--implementation=cp", f"--dest={folder}"]
        done = subprocess.run(command, capture_output=True, text=True)
        wheels = list(Path(folder).glob("*.whl"))
        if done.returncode or not wheels:
            reason = next(reversed(done.stderr.strip().splitlines()), "no reason given")
            wanted = ABI_BY_PYTHON if abi else {python: None}
            commands = (_pip_download(version, tag, _PUBLISHED_PLATFORMS) for version, tag in wanted.items())
            lines = " and ".join(f"`{shlex.join(words)}`" for words in commands)
            remedy = f"on a computer with the internet, run {lines}, then {GIVE_WHEELS}"
            raise InputError(f"pip could not fetch pyzmq ({reason}); {remedy}")
        return read_pyzmq(wheels[0])


def _pip_download(python: str, abi: str | None, platforms: Sequence[str]) -> list[str]:
    tags = [f"--python-version={python}", *([f"--abi={abi}"] if abi else [])]
    tags += [f"--platform={platform}" for platform in platforms]
    return ["pip", "download", "--no-deps", "--only-binary=:all:", *tags, REQUIREMENT]


def read_pyzmq(wheel: Path) -> dict[str, bytes]:
    """The files that the router needs, by path. The wheel's licences stay among them."""
    remedy = f"give a manylinux aarch64 wheel of pyzmq for glibc 2.{ROUTER_GLIBC} or older, under its own file name"
    needs = re.findall(r"manylinux(?:2014|_2_(\d+))_aarch64", wheel.name)
    if not any(int(minor or OLDEST_GLIBC) <= ROUTER_GLIBC for minor in needs):
        raise InputError(f"{wheel}: the router cannot load it; {remedy}")
    try:
        with zipfile.ZipFile(wheel) as archive:
            entries = [entry for entry in archive.infolist() if not _UNUSED.search(entry.filename)]
            if "zmq/__init__.py" not in archive.namelist() or sum(e.file_size for e in entries) > MAX_UNPACKED_BYTES:
                raise InputError(f"{wheel}: is not pyzmq; {remedy}")
            return {_EXTENSION_TAG.sub(".so", entry.filename): archive.read(entry) for entry in entries}
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{wheel}: is damaged; download it again") from error
