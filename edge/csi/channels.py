"""Wi-Fi channels, and Broadcom's 16-bit chanspec for them."""

from edge.errors import InputError

BANDWIDTHS = (20, 40, 80)  # MHz
WIDTH_SHIFT, WIDTH_MASK = 11, 7
WIDTH_CODES = {20: 2, 40: 3, 80: 4}

_BAND_5_GHZ = 0xC000
LAST_2_GHZ_CHANNEL = 14
_RUNS = (range(36, 65, 4), range(100, 145, 4), range(149, 166, 4))  # Neighbouring 5 GHz channels.


def widths(channel: int) -> tuple[int, ...]:
    """The bandwidths in MHz that a primary channel can have; none if there is no such channel."""
    return tuple(bandwidth for bandwidth in BANDWIDTHS if _bonded(channel, bandwidth))


def chanspec(channel: int, bandwidth: int) -> int:
    """The chanspec of a primary channel at a bandwidth in MHz."""
    bonded = _bonded(channel, bandwidth)
    if not bonded:
        if allowed := widths(channel):
            remedy = f"channel {channel} can be {' or '.join(map(str, allowed))} MHz wide"
        else:
            remedy = "name the primary channel: 1 to 14, or 36 to 64, 100 to 144 or 149 to 165 in steps of 4"
        raise InputError(f"there is no channel {channel}/{bandwidth}; {remedy}")
    band = _BAND_5_GHZ if channel > LAST_2_GHZ_CHANNEL else 0
    return band | WIDTH_CODES[bandwidth] << WIDTH_SHIFT | bonded.index(channel) << 8 | (bonded[0] + bonded[-1]) // 2


def centre_hz(channel: int, bandwidth: int) -> float:
    """The frequency in the middle of the whole bonded channel."""
    centre = chanspec(channel, bandwidth) & 0xFF
    if centre == LAST_2_GHZ_CHANNEL:
        return 2484e6
    return (5000e6 if centre > LAST_2_GHZ_CHANNEL else 2407e6) + 5e6 * centre


def describe_chanspec(value: int) -> str:
    """A chanspec as primary channel and MHz, such as `157/80`; in hexadecimal if it has no known width."""
    value = int(value)
    for bandwidth, code in WIDTH_CODES.items():
        if value >> WIDTH_SHIFT & WIDTH_MASK == code:
            lowest = (value & 0xFF) - 2 * (bandwidth // 20 - 1)
            return f"{lowest + 4 * (value >> 8 & 7)}/{bandwidth}"
    return f"{value:#06x}"


def _bonded(channel: int, bandwidth: int) -> range:
    """The 20 MHz channels that make up this one, from the bottom; empty if there is no such channel."""
    count = bandwidth // 20 if bandwidth in BANDWIDTHS else 0
    if count == 1 and 1 <= channel <= LAST_2_GHZ_CHANNEL:
        return range(channel, channel + 1)
    if count == 2 and 1 <= channel < LAST_2_GHZ_CHANNEL:  # The second channel lies towards the middle of the band.
        lowest = channel if channel <= 7 else channel - 4
        return range(lowest, lowest + 5, 4)
    for run in _RUNS:
        if count and channel in run:
            first = run.index(channel) // count * count
            if first + count <= len(run):
                return run[first : first + count]
    return range(0)
