"""Nexmon payloads and capture files, built field by field with `struct`, so that they share nothing with the reader."""

import struct

import numpy as np

CHIP_IDS = {"4339": 0x0001, "4358": 0x0003, "43455c0": 0x0065, "4366c0": 0x006A}
CHANSPECS = {20: 0xD09D, 40: 0xD89F, 80: 0xE29B}
DEVICE = 0x020000000001
START = 1_790_000_000.0
_FLOATS = {"4366c0": (6, 11), "4358": (5, 8)}  # Bits of the exponent and of each magnitude.


def samples(chip="4366c0", bandwidth=80, seed=0):
    """Random samples over the chip's whole range: their bytes, and their values."""
    rng, bins = np.random.default_rng(seed), bandwidth * 16 // 5
    if chip not in _FLOATS:
        parts = rng.integers(-2000, 2000, (bins, 2))
        return parts.astype("<i2").tobytes(), parts @ [1, 1j]
    exponent_bits, bits = _FLOATS[chip]
    exponent = rng.integers(-(2 ** (exponent_bits - 1)), 2 ** (exponent_bits - 1), bins)
    (real, imaginary), (real_sign, imaginary_sign) = (
        rng.integers(2**bits, size=(2, bins)),
        rng.integers(2, size=(2, bins)),
    )
    words = real_sign
    for part, width in ((real, bits), (imaginary_sign, 1), (imaginary, bits), (exponent, exponent_bits)):
        words = words * 2**width + part % 2**width
    values = ((-1) ** real_sign * real + 1j * (-1) ** imaginary_sign * imaginary) * 2.0**exponent
    return words.astype("<u4").tobytes(), values


def payload(
    core=0,
    stream=0,
    sequence=1,
    sender=DEVICE,
    *,
    chip="4366c0",
    bandwidth=80,
    header="rssi",
    rssi=-50,
    powers=(-48, -49, -51, -52),
    chip_id=None,
    chanspec=None,
    csi=None,
):
    csi = bytearray(samples(chip, bandwidth, sequence * 16 + core * 4 + stream)[0] if csi is None else csi)
    status = struct.pack("<5B4b3x", 3, 0, 0, 15, 0, *powers)
    second, slot, trailer = b"\x11\x11", (core | stream << 3) << (8 if chip == "4366c0" else 0), b""
    if header == "rssi":
        second, first = struct.pack("bx", rssi), 4 * 28 * (bandwidth == 20)
        csi[first : first + 12] = status
    elif header == "ubilocate":
        second, slot, chip_id = b"\x0f\x0f", core << 2 | stream, sequence
        trailer = (b"\xaf\xde" + status if slot == 0 else b"").ljust(128, b"\xc3")
    chip_id = CHIP_IDS[chip] if chip_id is None else chip_id
    fields = struct.pack("<4H", sequence << 4, slot, chanspec or CHANSPECS[bandwidth], chip_id)
    return b"\x11\x11" + second + sender.to_bytes(6) + fields + csi + trailer


def stacked(payloads):
    return np.frombuffer(b"".join(payloads), np.uint8).reshape(len(payloads), -1)


def ip_packet(content, port=5500, options=b"", protocol=17, fragment=0):
    udp = struct.pack(">4H", 5500, port, 8 + len(content), 0) + content
    size = 20 + len(options)
    head = struct.pack(">BxH2xHBB2x", 0x40 | size // 4, size + len(udp), fragment, 1, protocol)
    return head + bytes([10, 10, 10, 10, 255, 255, 255, 255]) + options + udp


_MACS = b"\xff" * 6 + b"NEXMON"
LINKS = {  # The link type's number, and what comes before the IP header.
    "ethernet": (1, _MACS + b"\x08\x00"),
    "vlan": (1, _MACS + b"\x81\x00\x00\x07\x08\x00"),
    "two vlans": (1, _MACS + b"\x88\xa8\x00\x03\x81\x00\x00\x07\x08\x00"),
    "cooked": (113, b"\0\1\0\1\0\6NEXMON\0\0\x08\x00"),
    "cooked v2": (276, b"\x08\x00\0\0\0\0\0\7\0\1\1\6NEXMON\0\0"),
    "raw": (101, b""),
    "ipv4": (228, b""),
    "loopback": (0, b"\2\0\0\0"),
}


def packet(content, link="ethernet", **ip):
    return LINKS[link][1] + ip_packet(content, **ip)


def pcap(records, link=1, order="<", ticks=10**6, snaplen=262144):
    """A file of (time, packet) records."""
    parts = [struct.pack(order + "IHH8xII", 0xA1B2C3D4 if ticks == 10**6 else 0xA1B23C4D, 2, 4, snaplen, link)]
    for time, content in records:
        stamp = divmod(int(time) * ticks + round(time % 1 * ticks), ticks)
        parts += [struct.pack(order + "4I", *stamp, len(content[:snaplen]), len(content)), content[:snaplen]]
    return b"".join(parts)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)


def pcapng(records, link=1, order="<", ticks=10**6, offset=0):
    """One section, whose packets are on its second interface and have a comment now and then."""
    resolution = round(np.log10(ticks)) if ticks % 10 == 0 else 0x80 | round(np.log2(ticks))
    options = struct.pack(order + "HHB3xHHq4x", 9, 1, resolution, 14, 8, offset)
    parts = [
        block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order),
        block(1, struct.pack(order + "H2xI", 127, 0), order),
        block(1, struct.pack(order + "H2xI", link, 0) + options, order),
    ]
    for number, (time, content) in enumerate(records):
        stamp = divmod((int(time) - offset) * ticks + round(time % 1 * ticks), 2**32)
        comment = struct.pack(order + "HH4s4x", 1, 4, b"note") * (number % 5 == 3)
        head = struct.pack(order + "5I", 1, *stamp, len(content), len(content))
        parts.append(block(6, head + content + bytes(-len(content) % 4) + comment, order))
    return b"".join([*parts, block(5, bytes(12), order)])


def recording(frames=10, start=START, gap=0.1, sequence=lambda k: 100 + k, cores=range(4), heard=None, **fields):
    """The (time, packet) records of a sender's frames, or of those in `heard`; cores are a millisecond apart."""
    return [
        (start + k * gap + core * 1e-3, packet(payload(core, 0, sequence(k) % 4096, **fields)))
        for k in (range(frames) if heard is None else heard)
        for core in cores
    ]
