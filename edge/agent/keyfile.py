"""The file that holds a CURVE key. Nothing here ever shows a secret."""

import json
import struct
from dataclasses import asdict, dataclass, field
from pathlib import Path

from zmq.utils import z85

from edge.agent.errors import AgentError

VERSION = 1  # Of the file's format.
MAX_FILE_BYTES = 4096  # Ample for three keys and a name, so that a wrong file is not read whole.
KEY_CHARACTERS = 40  # A key's 32 bytes in Z85.


@dataclass(frozen=True)
class Key:
    """Keys in Z85. The hub's own file has no `router`, and a router's public file no `secret`."""

    public: str
    secret: str = field(default="", repr=False)
    router: str = ""
    hub: str = ""
    """The hub's public key, in a router's secret file."""

    def to_text(self) -> str:
        return json.dumps({"version": VERSION} | {name: text for name, text in asdict(self).items() if text}) + "\n"


def read_key(path: Path) -> Key:
    remedy = "make a key with `csiloc keys add`"
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(MAX_FILE_BYTES))
        version = content.pop("version")
        key = Key(**content) if version == VERSION else None
        if key:
            _check(key)
    except OSError as error:
        raise AgentError(f"{path}: {error.strerror}; check the path and its owner, or {remedy}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise AgentError(f"{path}: not a key file of csiloc; {remedy}") from None
    if key is None:
        raise AgentError(f"{path}: its key format is not {VERSION}, which this release reads; upgrade csiloc")
    return key


def _check(key: Key) -> None:
    if not all(isinstance(text, str) for text in asdict(key).values()):
        raise TypeError
    for text in (key.public, *filter(None, (key.secret, key.hub))):
        if len(text) != KEY_CHARACTERS:
            raise ValueError
        try:
            z85.decode(text)
        except struct.error:
            raise ValueError from None
