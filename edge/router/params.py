"""The 34 bytes that tell Nexmon's firmware what to collect."""

import re
import struct
from collections.abc import Sequence

from edge.csi.channels import LAST_2_GHZ_CHANNEL, chanspec, describe_chanspec, primary_index
from edge.errors import InputError

MAX_SENDERS = 4
"""The block has room for this many addresses."""
QOS_DATA = 0x88
"""The first byte of the frames that carry a device's traffic."""
HEAD_BYTES = 6
"""What comes before the senders. In base64 that is eight whole letters, so the hooks can join a head to any senders."""

# From this many cores times streams on, the firmware needs a pause between read-outs.
_MANY_DATAGRAMS, _PAUSE_US = 12, 50
# Chanspec, enable, the masks of streams and cores, filter on, its byte, the count of senders, the senders, the pause.
_BLOCK = struct.Struct(f"<HBBBBH{6 * MAX_SENDERS}sH")


def parameter_block(
    channel: int = 0,
    cores: int = 0,
    streams: int = 0,
    senders: Sequence[int] = (),
    first_byte: int | None = None,
    delay_us: int | None = None,
    enable: bool = True,
) -> bytes:
    """`channel` is a chanspec, and `cores` and `streams` are bit masks. No `senders` means every sender."""
    if len(senders) > MAX_SENDERS:
        raise InputError(f"the firmware filters {MAX_SENDERS} senders at most; list more with the agent's --device")
    if delay_us is None:
        delay_us = _PAUSE_US if cores.bit_count() * streams.bit_count() >= _MANY_DATAGRAMS else 0
    addresses = b"".join(sender.to_bytes(6, "big") for sender in senders)
    filtered = first_byte is not None
    return _BLOCK.pack(
        channel, enable, streams << 4 | cores, filtered, first_byte or 0, len(senders), addresses, delay_us
    )


def wl_channel(value: int) -> str:
    """A chanspec as `wl` takes it. At 2.4 GHz, 40 MHz needs a letter for the half that is the primary."""
    primary, _, width = describe_chanspec(value).partition("/")
    if width == "40" and int(primary) <= LAST_2_GHZ_CHANNEL:
        return primary + "lu"[primary_index(value) & 1]
    return f"{primary}/{width}"


def parse_channel(text: str) -> int:
    """The chanspec of `157/80`, `0xe29b`, `36` (20 MHz), or `36l` and `40u` (40 MHz, lower or upper half primary)."""
    if re.fullmatch(r"0x[0-9a-f]{1,4}", text, re.IGNORECASE):
        value = int(text, 16)
        if "/" not in describe_chanspec(value) or parse_channel(describe_chanspec(value)) != value:
            raise InputError(f"{text} is no channel's chanspec; write the primary channel and MHz, like 157/80")
        return value
    match = re.fullmatch(r"(?:[25]g)?(\d{1,3})(?:/(\d{1,3}))?([lu]?)", text.strip().lower(), re.ASCII)
    if not match:
        raise InputError(f"{text!r} is not a channel; write the primary channel and MHz, like 157/80")
    value = chanspec(int(match[1]), int(match[2] or (40 if match[3] else 20)))
    if match[3] and (match[2] not in (None, "40") or primary_index(value) != "lu".index(match[3])):
        raise InputError(f"there is no channel {text}; leave out the letter, like {match[1]}/40")
    return value
