"""A device's identity: a MAC address, or an id that a receiver gives it. Inside, either is one integer, its key.

An id's key is an EUI-64, a MAC address of eight bytes, that is made from its hash. An `irk:` id is a secret, with which
anybody could follow the device, so only its first digits and its hash ever leave this module.
"""

import hashlib
import re
from contextlib import suppress
from typing import NamedTuple

from edge.errors import InputError

MAX_ID_LENGTH = 128  # Characters. An iBeacon's, which is among the longest, has 56.
FIRST_ID_KEY = 0x02 << 56  # An EUI-64's "locally administered" bit. The keys of all MACs are smaller.
_HASH_DIGITS = 14
_HIDDEN_SECRET = re.compile(rf"irk:.{{0,4}}~([0-9a-f]{{{_HASH_DIGITS}}})")
_EUI_64 = re.compile(r"02(:[0-9a-f]{2}){7}")


class Identity(NamedTuple):
    key: int
    id: str = ""  # Empty for a MAC. It holds no secret, and yet gives the same key again.

    def __str__(self) -> str:
        """As `parse_identity` reads it."""
        return f"id:{self.id}" if self.id else format_mac(self.key)


def parse_mac(text: str) -> int:
    """Read `aa:bb:cc:dd:ee:ff`, also with dashes, dots, spaces or nothing between, and without leading zeros."""
    groups = re.split(r"\s*[:.-]\s*|\s+", text.strip().lower().removeprefix("0x"))
    if len(groups) == 6:  # macOS's arp drops leading zeros.
        groups = [group.zfill(2) if group else group for group in groups]
    digits = "".join(groups)
    if not re.fullmatch("[0-9a-f]{12}", digits) or {len(group) for group in groups} not in ({2}, {4}, {6}, {12}):
        raise InputError(f"{text[:40]!r} is not a MAC address; write six hexadecimal bytes, such as 02:1a:2b:3c:4d:5e")
    return int(digits, 16)


def format_mac(key: int) -> str:
    """Any device's key as text."""
    return int(key).to_bytes(6 if key < FIRST_ID_KEY else 8, "big").hex(":")


def parse_identity(text: str) -> Identity:
    """Read a MAC, `id:ITS_ID`, or a key as `format_mac` writes it."""
    text = text.strip()
    if text.lower().startswith(("id:", "irk:")):
        return identify(text[3:] if text.lower().startswith("id:") else text)
    if _EUI_64.fullmatch(text.lower()):
        return Identity(int(text.replace(":", ""), 16))
    try:
        return Identity(parse_mac(text))
    except InputError as error:
        raise InputError(f"{error}, or id: and the id that the nodes report") from None


def identify(id: str) -> Identity:
    """The device that a receiver reports under this id, which may be its MAC. Letter case does not matter."""
    id = id.strip()
    if not (0 < len(id) <= MAX_ID_LENGTH and id.isprintable()):
        raise InputError(f"an id is one line of 1 to {MAX_ID_LENGTH} characters; copy it as the nodes report it")
    with suppress(InputError):
        return Identity(parse_mac(id))
    folded = id.lower()
    if hidden := _HIDDEN_SECRET.fullmatch(folded):
        return Identity(FIRST_ID_KEY | int(hidden[1], 16), folded)
    digest = hashlib.sha256(folded.encode()).hexdigest()[:_HASH_DIGITS]
    secret = folded.partition("irk:")[2]
    return Identity(FIRST_ID_KEY | int(digest, 16), f"irk:{secret[:4]}~{digest}" if secret else id)
