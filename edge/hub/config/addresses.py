"""The addresses that the settings, the flags and the page take: of the hub's own ports, and of a broker."""

import ipaddress
import re
import socket
from typing import NamedTuple
from urllib.parse import urlsplit

import ifaddr

from edge.errors import InputError
from edge.text import shown

DEFAULT_LISTEN = "tcp://127.0.0.1:5555"
PASSWORD_VARIABLE = "CSILOC_MQTT_PASSWORD"
HOLDS_PASSWORD = f"holds a password, which others can see there; use password_file under [mqtt], or {PASSWORD_VARIABLE}"
_BROKER_PORTS = {"mqtt": 1883, "mqtts": 8883}  # MQTT's registered ports.
_HOST_AND_PORT = re.compile(
    r"(?:http://)?(?:(?:(?P<name>[\w.-]*|\*)|\[(?P<ipv6>[\da-f:.]+)\]):)?(?P<port>\d{1,5})/?", re.ASCII
)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    @property
    def wildcard(self) -> bool:
        """Whether it stands for every address of this computer."""
        return self.host in ("0.0.0.0", "::")

    @property
    def loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def parse_address(text: str) -> Address:
    """`HOST:PORT` to serve on. A port alone means loopback."""
    match = _HOST_AND_PORT.fullmatch(text.strip().lower())
    if not match or int(match["port"]) >= 2**16:
        raise InputError(f"{shown(text)} is not an address; write HOST:PORT, like 127.0.0.1:8080")
    host = match["name"] or match["ipv6"] or "127.0.0.1"
    return Address(host.replace("*", "0.0.0.0"), int(match["port"]))


def parse_listen(text: str) -> str:
    """Where agents connect, as ZeroMQ spells it."""
    try:
        host, port = endpoint_address(text.strip().lower())
    except InputError:
        raise InputError(f"{shown(text)} is not an address; write tcp://HOST:PORT, like {DEFAULT_LISTEN}") from None
    return f"tcp://{Address('127.0.0.1' if host == 'localhost' else host, port)}"


def endpoint_address(endpoint: str) -> Address:
    """The host and port of a ZeroMQ endpoint, `tcp://HOST:PORT`."""
    return parse_address(endpoint.removeprefix("tcp://"))


def broker_url(address: Address, tls: bool) -> str:
    return f"{'mqtts' if tls else 'mqtt'}://{address}"


def parse_broker(text: str) -> tuple[Address, bool, str | None]:
    """The address, whether to use TLS, and the user. No message repeats the text, which may hold a password."""
    if ":" in text.split("://")[-1].rpartition("@")[0]:
        raise InputError(HOLDS_PASSWORD)
    try:
        url = urlsplit(text.strip() if "://" in text else f"mqtt://{text.strip()}")
        host, port = (url.hostname or "").encode("idna").decode(), url.port or _BROKER_PORTS[url.scheme]
        if host and url.scheme in _BROKER_PORTS and url.port != 0 and not (url.path.strip("/") or url.query):
            return Address(host, port), url.scheme == "mqtts", url.username
    except (ValueError, KeyError):
        pass
    raise InputError("is not a broker's address; write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")


def own_addresses() -> list[str]:
    """This computer's IPv4 addresses, but for loopback. Nothing is sent to find them."""
    try:
        found = [own.ip for adapter in ifaddr.get_adapters() for own in adapter.ips if own.is_IPv4]
    except OSError:
        return []
    addresses = map(ipaddress.ip_address, dict.fromkeys(map(str, found)))
    return [str(address) for address in addresses if not (address.is_loopback or address.is_link_local)]


def parse_device_address(text: str) -> tuple[str, int | None]:
    """The host and port of `IP`, `IP:PORT` or `[IPv6]:PORT`. Names are refused, since looking one up blocks."""
    host, port = text.strip(), None
    if host.count(":") == 1 or "]:" in host:
        host, _, port = host.rpartition(":")
    try:
        address = ipaddress.ip_address(host.removeprefix("[").removesuffix("]"))
        if port is not None and not 0 < int(port) < 2**16:
            raise ValueError(port)
    except ValueError:
        raise InputError(f"{text!r} is not an IP address; write the device's fixed address, as IP or IP:PORT") from None
    if address.is_multicast or address.is_unspecified or (address.version == 4 and address.is_reserved):
        raise InputError(f"{text!r} is not the address of one device; write the device's own")
    return str(address), None if port is None else int(port)
