"""What is checked of a model file's bytes before ONNX Runtime sees them: its checksum, and that it stands alone.

An ONNX file is a protocol buffer, whose fields may come in any order. So the checksum is one more metadata entry,
appended last, with the SHA-256 of every byte before it. Stock ONNX Runtime loads such a file as any other.
"""

import hashlib
import mmap
from collections.abc import Iterator
from pathlib import Path

from edge.errors import InputError

CHECKSUM_KEY = "csiloc.sha256"

_VARINT, _BYTES = 0, 2  # Wire types.
_FIXED_SIZES = {1: 8, 5: 4}  # The bytes of the other wire types.
_METADATA = 14  # This and the numbers below are those of onnx.proto.
_HOLDS = {  # The fields through which each message can lead to a tensor or a node.
    "model": {7: "graph", 20: "training", 25: "function"},
    "training": {1: "graph", 2: "graph"},
    "function": {7: "node", 11: "attribute"},
    "graph": {1: "node", 5: "tensor", 15: "sparse"},
    "node": {5: "attribute"},
    "attribute": {5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparse", 23: "sparse"},
    "sparse": {1: "tensor", 2: "tensor"},
    "tensor": {},
}
_EXTERNAL_DATA, _DATA_LOCATION, _NODE_DOMAIN = 13, 14, 7
_STANDARD_DOMAINS = (b"", b"ai.onnx")  # Some vendors' operators take a file's name.

Content = bytes | mmap.mmap


def with_checksum(content: bytes) -> bytes:
    return content + _checksum_entry(content, len(content))


def check_integrity(path: Path) -> bool:
    """Whether the file ends with its own checksum. One that could make ONNX Runtime open another is refused.

    Raises ValueError or IndexError if it is no protocol buffer.
    """
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if _reaches_out(content):
            raise InputError(f"{path}: refers to other files or to a vendor's operators; use a file of `trainer fit`")
        end = max(len(content) - len(_checksum_entry(b"", 0)), 0)
        return content[end:] == _checksum_entry(content, end)


def _checksum_entry(content: Content, end: int) -> bytes:
    with memoryview(content) as view:
        digest = hashlib.sha256(view[:end]).hexdigest()
    return _field(_METADATA, _field(1, CHECKSUM_KEY.encode()) + _field(2, f'"{digest}"'.encode()))


def _field(number: int, short: bytes) -> bytes:
    return bytes([number << 3 | _BYTES, len(short)]) + short


def _reaches_out(content: Content) -> bool:
    pending = [("model", 0, len(content))]
    while pending:
        kind, start, end = pending.pop()
        for number, wire, first, last in _fields(content, start, end):
            if kind == "tensor" and number == _EXTERNAL_DATA:
                return True
            if kind == "tensor" and number == _DATA_LOCATION and content[first:last] != b"\0":
                return True
            if kind == "node" and number == _NODE_DOMAIN and content[first:last] not in _STANDARD_DOMAINS:
                return True
            if wire == _BYTES and number in _HOLDS[kind]:
                pending.append((_HOLDS[kind][number], first, last))
    return False


def _fields(content: Content, at: int, end: int) -> Iterator[tuple[int, int, int, int]]:
    """Each field of one message: its number, its wire type, and where its value starts and ends."""
    while at < end:
        tag, first = _varint(content, at)
        if (wire := tag & 7) == _VARINT:
            at = _varint(content, first)[1]
        elif wire == _BYTES:
            size, first = _varint(content, first)
            at = first + size
        else:
            at = first + _FIXED_SIZES.get(wire, end)
        if at > end or tag >> 32:
            raise ValueError("not a protocol buffer")
        yield tag >> 3, wire, first, at


def _varint(content: Content, at: int) -> tuple[int, int]:
    value = 0
    for place in range(10):
        value |= (content[at + place] & 0x7F) << 7 * place
        if content[at + place] < 0x80:
            return value, at + place + 1
    raise ValueError("not a protocol buffer")
