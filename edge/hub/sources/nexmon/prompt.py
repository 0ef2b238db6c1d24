"""Prompting quiet devices. An idle phone sends almost nothing, but each answer to a prompt is a frame."""

import logging
import math
import socket
import struct
from collections.abc import Iterable
from contextlib import suppress

from edge.errors import InputError
from edge.hub.config.addresses import parse_device_address

DISCARD_PORT = 9  # The standard port of the Discard service, where a datagram does no harm.
MAX_RATE_HZ = 100.0  # For each device. It bounds the airtime that prompts take.
PROMPT_BYTES = 1200
"""Very short frames may give no CSI, and an answer is as long as its prompt. This much fits IPv6's least MTU."""

_PADDING = b"csiloc".ljust(PROMPT_BYTES, b"\0")

# For each family: its ICMP, and an echo request whose checksum and identifier the kernel fills in.
_PINGS = {
    socket.AF_INET: (socket.IPPROTO_ICMP, struct.pack("B7x", 8)),
    socket.AF_INET6: (socket.IPPROTO_ICMPV6, struct.pack("B7x", 128)),
}

log = logging.getLogger(__name__)


class Prompter:
    """Pings each address `rate_hz` times a second, or sends it a UDP datagram if it has a port.

    Devices take turns, because a router is deaf while it reads out a frame.
    """

    def __init__(self, addresses: Iterable[str], rate_hz: float) -> None:
        destinations = list(dict.fromkeys(map(parse_device_address, addresses)))
        if not 0 <= rate_hz <= MAX_RATE_HZ:
            raise InputError(f"a prompt rate of {rate_hz:g} Hz is out of range; give 0 to {MAX_RATE_HZ:g}")
        self._targets = [_Target(*destination) for destination in destinations] if rate_hz else []
        self._gap_s = 1 / (rate_hz * len(self._targets)) if self._targets else 0.0
        self._next = 0
        self._due = -math.inf if self._targets else math.inf

    def due(self) -> float:
        """When `tick` next has work."""
        return self._due

    def tick(self, now: float) -> None:
        """Send what is due, without blocking. After a pause or a step of the clock, no device is prompted twice."""
        if not self._targets:
            return
        if self._due == -math.inf or self._due > now + 2 * self._gap_s:
            self._due = now
        for _ in self._targets:
            if self._due > now:
                return
            self._targets[self._next].prompt()
            self._next = (self._next + 1) % len(self._targets)
            self._due += self._gap_s
        if self._due <= now:
            self._due = now + self._gap_s

    def close(self) -> None:
        for target in self._targets:
            target.socket.close()


class _Target:
    """Each has its own socket, so that prompts queued for an absent device do not hold up the others."""

    def __init__(self, host: str, port: int | None) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._address, self._failed = (host, port or DISCARD_PORT), False
        try:
            self.socket, self._message = _open(family, ping=port is None)
        except OSError as error:
            raise InputError(f"{host}: cannot be prompted ({error.strerror}); give another address") from error
        self.socket.setblocking(False)

    def prompt(self) -> None:
        with suppress(OSError):
            self.socket.recv(1)  # The last answer, which only the routers wanted.
        try:
            self.socket.sendto(self._message, self._address)
        except OSError as error:
            if not self._failed:
                log.warning("cannot prompt %s: %s; check the address and the route", self._address[0], error.strerror)
            self._failed = True


def _open(family: socket.AddressFamily, ping: bool) -> tuple[socket.socket, bytes]:
    if ping:
        protocol, request = _PINGS[family]
        try:
            return socket.socket(family, socket.SOCK_DGRAM, protocol), request + _PADDING
        except OSError:  # Linux may forbid it, and Windows has no such socket.
            log.warning("may not ping, so prompting by UDP, which devices answer less often; set ping_group_range")
    return socket.socket(family, socket.SOCK_DGRAM), _PADDING
