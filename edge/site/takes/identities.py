"""Whose readings the rows of a log are: which router's, and of which device."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import numpy as np

from edge.arrays import Bool, Float, Int
from edge.csi.mac import MAX_ID_LENGTH, format_mac, identify, parse_identity
from edge.errors import InputError
from edge.text import fold, shown
from edge.text.cells import Rows, number
from edge.text.headings import Header, names_time, plain

_RSSI_AFFIXES = re.compile(r"^(?:rssi?|wifi|bluetooth|ble)_|(?:_rssi?)?(?:_d_?bm)?$")  # Around a receiver's name.
# Other columns of fingerprint tables may hold values like RSSI. Their headings have one of the first words, and no
# others than these and the second. So `Long hall` and `Noise lab` are receivers, and `Noise level` is none.
_MEASURED = re.compile(
    r"(?:pos|position|coord|coordinate|loc|ref|gt|acc|accel|gyro?|mag|magnetic)?[xyz]|lon|long|lng|longitude|lat|"
    r"latitude|altitude|heading|azimuth|yaw|pitch|roll|orientation|temperature|noise|snr|rtt\d*|tx|txpower|unnamed"
)
_BESIDE_MEASURED = re.compile(
    r"\d+|[a-z]|ap\d*|pos|position|coord|coordinate|loc|ref|gt|true|current|gps|acc|accel|accelerometer|gyro?|"
    r"gyroscope|mag|magnetic|magnetometer|field|axis|angle|error|level|floor|power|[cm]m|deg|degrees|rad|ut|dbm?|bm"
)
# A sender is taken for the device under another address if it sends at least so much, while the device is silent.
_FEWEST, _LEAST_SHARE = 10, 0.1
_OVERLAP_S, _PAUSE_S = 1.0, 120.0  # The most by which the two may overlap, and lie apart.
_SHORTEST_S = 0.5  # A stranger is often heard for a frame or two.
_MADE_UP = 1 << 41  # The bit of an address that says that it is locally administered.


class RouterNames:
    """Finds a site's routers under the names that a table gives them."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._exact = {fold(name): index for index, name in enumerate(names)}
        loose = [_loose_name(name) for name in names]
        self._loose = {key: index for index, key in enumerate(loose) if key and loose.count(key) == 1}

    def index(self, name: str) -> int:
        """The router's index, or -1. Letter case, an address's spelling and words such as `RSSI` do not matter."""
        return self._exact.get(fold(name), self._loose.get(_loose_name(name), -1))

    def receivers(self, header: Header) -> dict[int, str]:
        """The columns that may hold RSSI, if this is a wide table's header that names one of the routers."""
        known = {at: self._names[k] for at, cell in enumerate(header.cells) if (k := self.index(cell[:200])) >= 0}
        others = [cell for at, cell in enumerate(header.cells) if at not in known and cell.strip(" -")]
        if not known or any(number(fold(cell)) is not None and "-" in cell for cell in others):
            return {}
        if not header.places and (header.delimiter == " " or len(header.cells) == 1) and len(known) < len(header.cells):
            return {}  # A title that mentions a router.
        time = header.places.get("time")
        return possible_receivers(header) | {at: name for at, name in known.items() if at != time}


def possible_receivers(header: Header) -> dict[int, str]:
    """The columns of a wide table that are not known to be something else, with their headings."""
    return {
        at: cell.strip()
        for at, cell in enumerate(header.cells)
        if at not in header.places.values() and not _names_another_quantity(plain(cell))
    }


def _names_another_quantity(heading: str) -> bool:
    others = [word for word in heading.split("_") if not _BESIDE_MEASURED.fullmatch(word) or word in "xyz"]
    return not heading or names_time(heading) or (bool(others) and all(map(_MEASURED.fullmatch, others)))


def other_addresses(device: int, spans: Mapping[int, tuple[float, float]], counts: Mapping[int, int]) -> list[str]:
    """A warning for each sender that begins as the device ends, or ends as it begins, by one receiver's clock.

    Phones make up their addresses, and may change them at any time.
    """
    (start, end), least = spans.get(device, (np.nan, np.nan)), max(_FEWEST, _LEAST_SHARE * counts.get(device, 0))
    return [
        f"{format_mac(other)} is heard only {'after' if first > start else 'before'} {format_mac(device)}, for "
        f"{last - first:.0f} s, and is left out; if the device changed its address, fix that in its Wi-Fi settings"
        for other, (first, last) in spans.items()
        if other != device and (other | device) & _MADE_UP and counts.get(other, 0) >= least
        if last - first >= _SHORTEST_S
        if -min(_OVERLAP_S, (end - start) / 4) <= max(first - end, start - last) <= _PAUSE_S
    ][:3]


def number_devices(rows: Rows, devices: dict[str, int]) -> Int:
    """A number for each row's device. `devices` holds those met so far."""
    if "device" not in rows.cells:
        return np.zeros(len(rows.lines), int)
    numbers = {cell: devices.setdefault(_address(cell), len(devices)) for cell in dict.fromkeys(rows.cells["device"])}
    return np.array([numbers[cell] for cell in rows.cells["device"]], int)


def names_routers(device: Float, router: Float, devices: dict[str, int]) -> bool:
    """Whether a column of addresses holds the routers' own: there are several routers, and none shares an address."""
    named = device != devices.get("", -1)
    pairs = np.unique(device[named] + 1j * router[named])  # A complex number holds each pair.
    return len(np.unique(pairs.imag)) > 1 and len(np.unique(pairs.real)) == len(pairs)


def label_of(key: int, devices: Collection[str]) -> str:
    """What a table calls a device: the id that gives its key, or else that key."""
    ids = (text for text in devices if 0 < len(text) <= MAX_ID_LENGTH and text.isprintable())
    return next((text for text in ids if identify(text).key == key), format_mac(key))


def choose_device(device: Float, devices: dict[str, int], wanted: int | None) -> tuple[str, Bool, list[str]]:
    """The wanted device or else the one most heard, its rows, and a warning if others are left out unasked."""
    commonest = list(devices)[np.bincount(device.astype(int)).argmax()]
    label = commonest if wanted is None else label_of(wanted, devices)
    own = device == devices.get(label, -1)
    if wanted is not None or own.all():
        return label, own, []
    other = shown(list(devices)[np.bincount(device[~own].astype(int)).argmax()])
    left_out = f"{np.sum(~own)} of {len(own)} rows are of other devices than {shown(label)}, as {other}, and left out"
    return label, own, [f"{left_out}; if that is the wrong one, name yours with --device"]


def _address(text: str) -> str:
    """A MAC address, or the key of an `id:`, in its usual spelling; other text, trimmed."""
    with suppress(InputError):
        return format_mac(parse_identity(text).key)
    return text.strip()


def _loose_name(name: str) -> str:
    bare = _RSSI_AFFIXES.sub("", plain(name.lower()))
    return _address(bare.replace("_", ":"))
