"""Where datagrams come from: what all sources share, a tcpdump pipe, and a replayed file."""

import gzip
import logging
import os
import select
import socket
import threading
import time
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from edge.agent.errors import AgentError
from edge.agent.packets import Datagram
from edge.agent.pcap import CaptureParser
from edge.agent.wire import MAX_DATAGRAMS

GATHER_S = 0.005
"""How long a datagram waits for others to share its message. A frame's datagrams arrive over 2 to 6 ms."""

READ_BYTES = 1 << 17  # The most of one read: about a whole batch at 80 MHz.
# A replay takes a larger step than these between two records for the clock being set, and plays on without it.
MAX_STEP_BACK_S, MAX_SILENCE_S = 1.0, 600.0

log = logging.getLogger(__name__)


class Source(ABC):
    """A stream of datagrams. `problem` says what keeps it from giving any."""

    live = True
    """A live source cannot wait for the hub."""
    ended = False
    problem = ""

    @abstractmethod
    def read(self, timeout_s: float) -> list[Datagram]:
        """The next datagrams, stamped on `time.monotonic`, or none if none came in time."""

    def kernel_drops(self) -> int:
        """Datagrams that the kernel dropped since the last call."""
        return 0


def gather(descriptor: int, timeout_s: float) -> bool:
    """Wait until there is something to read, and then for the rest of its frame."""
    if not select.select([descriptor], [], [], timeout_s)[0]:
        return False
    time.sleep(GATHER_S)
    return True


def clamp_times(datagrams: list[Datagram], now: float) -> list[Datagram]:
    """Stamp with the present those datagrams that a step of the capturing clock put in the future or far past."""
    if not datagrams or now - MAX_SILENCE_S < min(datagrams)[0] <= max(datagrams)[0] <= now:
        return datagrams
    return [(stamp if now - MAX_SILENCE_S < stamp <= now else now, payload) for stamp, payload in datagrams]


def _awaitable(pipe: int) -> tuple[int, Callable[[int], bytes]]:
    """A descriptor to wait on, and how to read it. Windows waits only on sockets, so there a thread feeds one."""
    with suppress(OSError):
        select.select([pipe], [], [], 0)
        return pipe, partial(os.read, pipe)
    ours, fed = socket.socketpair()

    def relay() -> None:
        with fed, suppress(OSError):
            while piece := os.read(pipe, READ_BYTES):
                fed.sendall(piece)

    threading.Thread(target=relay, daemon=True).start()
    return ours.fileno(), ours.recv


class Pipe(Source):
    """The output of `tcpdump -U -w -`, whose clock may be another machine's, and wrong."""

    def __init__(self, descriptor: int, name: str) -> None:
        if os.isatty(descriptor):
            raise AgentError(f"{name}: is a terminal; pipe in `tcpdump -U -w -`, or name a file")
        self._name = name
        self._descriptor, self._receive = _awaitable(descriptor)
        self._parser = CaptureParser(name)
        self._behind = False

    def read(self, timeout_s: float) -> list[Datagram]:
        waiting = self._behind and select.select([self._descriptor], [], [], 0)[0]
        if not waiting and not gather(self._descriptor, timeout_s):
            return []
        piece = self._receive(READ_BYTES)
        self._behind = len(piece) >= READ_BYTES // 4  # A pipe holds only 64 kB, so gathering would throttle it.
        if not piece:
            if not self._parser.past_header:
                raise AgentError(f"{self._name}: ended before any capture; pipe in `tcpdump -U -w -`")
            _warn_if_cut(self._parser, self._name)
            self.ended = True
        datagrams = self._parser.feed(piece)
        now = time.monotonic()
        return clamp_times([(now - (datagrams[-1][0] - stamp), payload) for stamp, payload in datagrams], now)


class Replay(Source):
    """A capture file at its own pace, times `speed`.

    The capture's time `origin` (by default its first datagram's) is played at Unix time `start_at` (by default, at
    the first read). Each datagram is stamped with when it was due, so that a busy machine does not bend the timing.
    """

    live = False

    def __init__(
        self, path: Path, speed: float = 1.0, start_at: float | None = None, origin: float | None = None
    ) -> None:
        self._datagrams = _without_clock_steps(_read_file(path))
        first = next(self._datagrams, None)
        if first is None:
            raise AgentError(f"{path}: holds no whole Nexmon datagram; `csiloc inspect` says what it does hold")
        self._next = first
        self._speed = speed
        self._origin = first[0] if origin is None else origin
        if abs(first[0] - self._origin) > MAX_SILENCE_S:
            log.warning("%s: its clock is far from --origin, so it is played from its first datagram", path)
            self._origin = first[0]
        self._start = None if start_at is None else start_at - time.time() + time.monotonic()

    def read(self, timeout_s: float) -> list[Datagram]:
        if self._start is None:
            self._start = time.monotonic()
        time.sleep(max(0.0, min(timeout_s, self._due(self._start) + GATHER_S - time.monotonic())))
        now = time.monotonic()
        datagrams: list[Datagram] = []
        while not self.ended and len(datagrams) < MAX_DATAGRAMS and (due := self._due(self._start)) <= now:
            datagrams.append((due, self._next[1]))
            try:
                self._next = next(self._datagrams)
            except StopIteration:
                self.ended = True
        return datagrams

    def _due(self, start: float) -> float:
        """When the next datagram is to be played, on `time.monotonic`."""
        return start + (self._next[0] - self._origin) / self._speed


def _read_file(path: Path) -> Iterator[Datagram]:
    parser, count = CaptureParser(str(path)), 0
    try:
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            while piece := file.read1(READ_BYTES):
                count += len(datagrams := parser.feed(piece))
                yield from datagrams
    except EOFError:
        if count:
            log.warning("%s: the compressed file is cut short; playing what it has", path)
    except (gzip.BadGzipFile, zlib.error) as error:
        raise AgentError(f"{path}: the compressed file is damaged; copy it again") from error
    except OSError as error:
        raise AgentError(f"{path}: {error.strerror}; name a capture file that can be read") from error
    else:
        if count:  # A file without any is refused, and one message is enough.
            _warn_if_cut(parser, str(path))


def _without_clock_steps(datagrams: Iterator[Datagram]) -> Iterator[Datagram]:
    previous, shift = None, 0.0
    for stamp, payload in datagrams:
        if previous is not None and not -MAX_STEP_BACK_S < stamp - previous < MAX_SILENCE_S:
            shift += previous - stamp
        previous = stamp
        yield stamp + shift, payload


def _warn_if_cut(parser: CaptureParser, name: str) -> None:
    if parser.mid_record:
        log.warning("%s: cut short inside a record, which is left out", name)
