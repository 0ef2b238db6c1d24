"""One archive with all that a router needs, except Nexmon's own `dhd.ko` and `nexutil`, which `install` adds."""

import base64
import gzip
import io
import ipaddress
import re
import shlex
import tarfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import NamedTuple

from edge import __version__
from edge.agent.keyfile import Key
from edge.csi.channels import LAST_2_GHZ_CHANNEL, chanspec
from edge.csi.mac import format_mac
from edge.errors import InputError
from edge.router.params import HEAD_BYTES, MAX_SENDERS, QOS_DATA, parameter_block, wl_channel
from edge.site import Site
from edge.text import shown

FORMAT = 2  # Of the settings. It must match SETTINGS_FORMAT in firmware_hooks/common.sh.
FOLDER = "csiloc"  # The archive's only top-level folder.
FIRST_STREAM = 0b0001  # The mask of spatial streams. Those that a device does not send hold junk.
NOBODY = 0  # An address that no sender has.
MAX_HOST_LENGTH = 253  # DNS allows no more.
MAX_BUNDLE_BYTES = 32 << 20  # The router has about 50 MB of flash.


class Radio(NamedTuple):
    """One of the RT-AC86U's two radios, or a Raspberry Pi's."""

    band: str
    interface: str
    cores: int  # A mask, with a bit for each.


RADIO_5_GHZ = Radio("5 GHz", "eth6", 0b1111)
RADIO_2_GHZ = Radio("2.4 GHz", "eth5", 0b1011)  # It has only the three outer antennas.
PI_INTERFACE, PI_CHIP = "wlan0", "43455c0"


@dataclass(frozen=True)
class Collector:
    """What one router is to do. With neither `devices` nor `all_devices`, it forwards those that the hub lists."""

    router: str
    hub: str
    key: Key | None
    devices: Sequence[int] = ()
    max_rate_hz: float | None = None
    country: str = ""
    all_devices: bool = False
    frames: str = "auto"  # Or data, or any.


def make_bundle(site: Site, collector: Collector, pyzmq: Mapping[str, bytes]) -> bytes:
    """A gzipped tar. The same input gives the same bytes. `pyzmq` holds that package's files by path.

    A Raspberry Pi has its own hooks in place of some, and takes pyzmq from its system.
    """
    contents = {"settings": settings_text(site, collector).encode()}
    contents |= _files_in(files("firmware_hooks"), ".sh")
    contents |= _files_in(files("edge.agent"), ".py", "lib/edge/agent/")
    contents["lib/edge/__init__.py"] = (files("edge") / "__init__.py").read_bytes()
    if is_pi(site, collector.router):
        contents |= _files_in(files("firmware_hooks") / "pi", "")
        del contents["driver.sh"]
    else:
        contents |= {f"lib/{path}": content for path, content in pyzmq.items()}
    if collector.key:
        contents["router.secret"] = collector.key.to_text().encode()
    return _pack(contents)


def check_fits(site: Site, router: str, source: Path) -> None:
    """Refuse a router that no bundle can be made for."""
    if router not in site.router_names:
        raise InputError(f"{source}: has no router {router!r}; name one of {', '.join(site.router_names)}")


def check_host(host: str) -> bool:
    """Refuse a hub's name or number that no router could call. Returns whether it is loopback."""
    example = "give the hub's address on your network, like 192.168.1.20"
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        labels = host.lower().removesuffix(".").split(".")
        is_name = all(re.fullmatch(r"(?!-)[\w-]{1,63}(?<!-)", label, re.ASCII) for label in labels)
        if not is_name or labels[-1].isdigit() or len(host) > MAX_HOST_LENGTH:
            raise InputError(f"{shown(host)} is not an address; {example}") from None
        return labels[-1] == "localhost"
    address = getattr(address, "ipv4_mapped", None) or address
    unusable = address.is_reserved if address.version == 4 else address.is_link_local  # That needs an interface.
    if unusable or address.is_multicast or address.is_unspecified:
        raise InputError(f"{shown(host)} is not an address that a router can call; {example}")
    return address.is_loopback


def is_pi(site: Site, router: str) -> bool:
    """A router that the plan gives one antenna is a Raspberry Pi."""
    return any(len(each.antennas or ()) == 1 for each in site.routers if each.name == router)


def radio_for(site: Site, pi: bool = False) -> Radio:
    radio = RADIO_2_GHZ if site.channel <= LAST_2_GHZ_CHANNEL else RADIO_5_GHZ
    return Radio(radio.band, PI_INTERFACE, 0b0001) if pi else radio


def settings_text(site: Site, collector: Collector) -> str:
    """The shell variables that the hooks read."""
    channel, radio = chanspec(site.channel, site.bandwidth), radio_for(site, is_pi(site, collector.router))
    collect = partial(parameter_block, channel, radio.cores, FIRST_STREAM)
    everyone = collector.all_devices or len(collector.devices) > MAX_SENDERS
    senders = () if everyone else collector.devices or [NOBODY]
    blocks = {
        "PARAMS": collect(senders, None if collector.frames == "any" else QOS_DATA),  # Until the agent asks for others.
        "HEAD_DATA": collect(first_byte=QOS_DATA)[:HEAD_BYTES],
        "HEAD_ANY": collect()[:HEAD_BYTES],
        "PARAMS_OPEN": collect(),
        "PARAMS_OFF": parameter_block(channel, enable=False),
    }
    values = {
        "FORMAT": str(FORMAT),
        "RELEASE": __version__,
        "ROUTER": collector.router,
        "HUB": collector.hub,
        "BAND": radio.band,
        "INTERFACE": radio.interface,
        "CHANNEL": wl_channel(channel),
        "CHANSPEC": f"{channel:#06x}",
        "COUNTRY": collector.country,
        "DEVICES": " ".join(map(format_mac, collector.devices)),
        "ALL_DEVICES": "yes" if collector.all_devices else "",
        "FRAMES": collector.frames,
        "MAX_RATE": f"{collector.max_rate_hz:g}" if collector.max_rate_hz else "",
    } | {name: base64.b64encode(block).decode() for name, block in blocks.items()}
    lines = [f"{name}={shlex.quote(value)}\n" for name, value in values.items()]
    return "# Written by `csiloc router bundle`. To change it, make and install a new bundle.\n" + "".join(lines)


def read_bundle(path: Path, nexmon: Mapping[str, bytes] | None = None) -> bytes:
    """The archive, once it is known to be a whole bundle. Any `nexmon` files, by name, are added for `install`."""
    with path.open("rb") as file:
        archive = file.read(MAX_BUNDLE_BYTES)
    contents = _unpack(archive)
    version = re.search(rb"^FORMAT=(\d{1,9})$", contents.get("settings", b""), re.MULTILINE)
    if not version:
        raise InputError(f"{path}: not a whole bundle; make one with `csiloc router bundle`")
    if int(version[1]) > FORMAT:
        raise InputError(f"{path}: bundle format {int(version[1])}, but this release reads {FORMAT}; upgrade csiloc")
    if not nexmon:
        return archive
    if "driver.sh" not in contents and "board.sh" in contents:
        raise InputError(f"{path}: is for a Raspberry Pi, where you install Nexmon; leave out --driver and --nexutil")
    if int(version[1]) == 1:
        raise InputError(f"{path}: is of an earlier release, and cannot take Nexmon's files; make the bundle again")
    return _pack(contents | {f"nexmon/{name}": content for name, content in nexmon.items()})


def _pack(contents: Mapping[str, bytes]) -> bytes:
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w", format=tarfile.GNU_FORMAT) as tar:
        for path, content in contents.items():
            entry = tarfile.TarInfo(f"{FOLDER}/{path}")
            entry.size, entry.mode = len(content), 0o600 if path == "router.secret" else 0o644
            tar.addfile(entry, io.BytesIO(content))
    return gzip.compress(archive.getvalue(), compresslevel=6, mtime=0)


def _unpack(archive: bytes) -> dict[str, bytes]:
    """The archive's files by path; none unless it is whole and has only plain files in its own folder."""
    contents = {}
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(archive)).read(MAX_BUNDLE_BYTES)
        with tarfile.open(fileobj=io.BytesIO(unpacked), mode="r:") as tar:
            for entry in tar:
                if not (entry.isfile() and not entry.issparse() and _inside(entry.name)):
                    return {}
                start = entry.offset_data
                contents[entry.name.removeprefix(f"{FOLDER}/")] = unpacked[start : start + entry.size]
    except (OSError, EOFError, zlib.error, tarfile.TarError):
        return {}
    return contents


def _inside(name: str) -> bool:
    return name.startswith(f"{FOLDER}/") and ".." not in name.split("/")


def _files_in(folder: Traversable, suffix: str, prefix: str = "") -> dict[str, bytes]:
    sources = (file for file in folder.iterdir() if file.name.endswith(suffix))
    return dict(sorted((prefix + file.name, file.read_bytes()) for file in sources))
