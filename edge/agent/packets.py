"""Finding Nexmon's UDP payload in a link-layer packet."""

import struct
from typing import TypeAlias

from edge.agent.wire import MAX_PAYLOAD_BYTES, MIN_PAYLOAD_BYTES

Datagram: TypeAlias = tuple[float, bytes]
"""A capture time in seconds, and a UDP payload."""

NEXMON_PORT, NEXMON_MAGIC = 5500, 0x1111
IPV4 = 0x0800  # Its EtherType.
UDP = 17  # IP's number for the protocol.
FRAGMENT_BITS = 0x3FFF  # IP's "more fragments" flag, and the fragment's offset.
UDP_HEADER_BYTES = 8

# For each link type of pcap: where its protocol number is, if it has one, and the length of its header.
LINKS: dict[int, tuple[int | None, int]] = {
    1: (12, 14),  # Ethernet
    101: (None, 0),  # Raw IP
    113: (14, 16),  # Linux cooked
    228: (None, 0),  # Raw IPv4
    276: (0, 20),  # Linux cooked, version 2
}

SENDER = slice(4, 10)
"""The bytes of a payload that hold the sender's MAC address."""

# Where current firmware writes the receiver's status, by the payload's length at 20, 40 and 80 MHz.
_STATUS_AT = {274: 130, 530: 18, 1042: 18}
_FORMAT_BITS, _LEGACY = 3, 1  # The status's two lowest bits give the frame's format: 1 legacy, 2 HT or 3 VHT.
_VLAN_TAGS, _VLAN_TAG_BYTES = (0x8100, 0x88A8), 4  # 802.1Q and 802.1ad.
_IP_HEAD = struct.Struct(">B5xHxB")  # version and length, fragment, protocol
_UDP_HEAD = struct.Struct(">2xHH2xH")  # destination port, length, first word of the payload


def is_legacy(payload: bytes) -> bool:
    """Whether the frame is known to be neither 802.11n nor ac. Old firmware repeats its magic, and has no status."""
    at = _STATUS_AT.get(len(payload))
    return at is not None and payload[at] & _FORMAT_BITS == _LEGACY and payload[2:4] != payload[:2]


def nexmon_payload(packet: bytes, link: int) -> bytes | None:
    """The whole payload, or None if the packet is other traffic or is cut short."""
    protocol_at, at = LINKS[link]
    try:
        if protocol_at is not None:
            (protocol,) = struct.unpack_from(">H", packet, protocol_at)
            while protocol in _VLAN_TAGS:
                (protocol,) = struct.unpack_from(">H", packet, at + 2)
                at += _VLAN_TAG_BYTES
            if protocol != IPV4:
                return None
        version_and_length, fragment, protocol = _IP_HEAD.unpack_from(packet, at)
        if version_and_length >> 4 != 4 or fragment & FRAGMENT_BITS or protocol != UDP:
            return None
        at += 4 * (version_and_length & 15)
        port, length, magic = _UDP_HEAD.unpack_from(packet, at)
    except struct.error:
        return None
    if port != NEXMON_PORT or magic != NEXMON_MAGIC or at + length > len(packet):
        return None
    payload = packet[at + UDP_HEADER_BYTES : at + length]  # Some records carry four bytes past the UDP length.
    return payload if MIN_PAYLOAD_BYTES <= len(payload) <= MAX_PAYLOAD_BYTES else None
