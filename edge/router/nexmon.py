"""Checks of the two files that the user builds from Nexmon, before they go to a router. csiloc ships neither."""

import re
import struct
from pathlib import Path

from edge.errors import InputError

KERNEL = "4.1.27"
"""The router's Linux, which a module must be built for."""
BANNER = b"nexmon.org/csi"
"""In the firmware that the driver holds, which prints it on starting."""
MAX_FILE_BYTES = 16 << 20
"""The driver has under 2 MB, and nexutil about one."""

_RECIPE = 'see "Building Nexmon\'s two files" in docs/hardware.md'
_ELF_64_LITTLE = b"\x7fELF\x02\x01"  # How a 64-bit little-endian ELF file begins.
_AARCH64 = 183  # ELF's number for the router's processor.
_MODULE, _PROGRAMS = 1, (2, 3)  # ELF's kinds of file.
_INTERPRETER = 3  # The segment that names a program's dynamic loader.
# Kind, machine; where the tables of segments and of sections begin; each table's entry size and count.
_ELF_HEADER = struct.Struct("<16xHH12xQQ6xHHHH2x")


def read_driver(path: Path) -> bytes:
    """The bytes of a dhd.ko with Nexmon CSI in it, for the RT-AC86U's kernel."""
    content, kind, _ = _read_elf(path)
    if kind != _MODULE:
        raise InputError(f"{path}: is a program, not a kernel module; give dhd.ko to --driver and nexutil to --nexutil")
    kernel = re.search(rb"vermagic=([\w.+-]{1,64})", content)
    if not kernel or kernel[1].decode() != KERNEL:
        built_for = f"Linux {kernel[1].decode()}" if kernel else "no known kernel"
        raise InputError(
            f"{path}: is for {built_for}, but the router has {KERNEL}; build it for the bcm4366c0: {_RECIPE}"
        )
    if BANNER not in content:
        raise InputError(
            f"{path}: has no Nexmon CSI in it; give the dhd.ko that `make` leaves in the nexmon_csi folder"
        )
    return content


def read_nexutil(path: Path) -> bytes:
    """The bytes of a nexutil that the router can run."""
    content, kind, segments = _read_elf(path)
    if kind not in _PROGRAMS:
        raise InputError(f"{path}: is not a program; give dhd.ko to --driver and nexutil to --nexutil")
    if b"__nex_driver_io" not in content:
        raise InputError(f"{path}: is some other program than nexutil; {_RECIPE}")
    if _INTERPRETER in segments:
        raise InputError(f"{path}: needs libraries that the router may lack; link it with -static: {_RECIPE}")
    return content


def _read_elf(path: Path) -> tuple[bytes, int, list[int]]:
    """A whole ELF file for the router's processor: its bytes, its kind and its segments' kinds."""
    with path.open("rb") as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: has over {MAX_FILE_BYTES >> 20} MB, so it is not one of Nexmon's files; {_RECIPE}")
    if len(content) < _ELF_HEADER.size or content[:4] != _ELF_64_LITTLE[:4]:
        raise InputError(f"{path}: is not compiled code, but perhaps a web page or an archive; {_RECIPE}")
    header = _ELF_HEADER.unpack_from(content)
    kind, machine, segments_at, sections_at, segment_size, segments, section_size, sections = header
    if not content.startswith(_ELF_64_LITTLE) or machine != _AARCH64:
        raise InputError(f"{path}: is for another processor than the router's aarch64; {_RECIPE}")
    if max(segments_at + segment_size * segments, sections_at + section_size * sections) > len(content):
        raise InputError(f"{path}: is cut short; copy it again")
    starts = (segments_at + segment_size * index for index in range(segments))
    return content, kind, [int.from_bytes(content[at : at + 4], "little") for at in starts]
