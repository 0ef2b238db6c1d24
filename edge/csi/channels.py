"""Wi-Fi channels, and Broadcom's 16-bit chanspec for them."""

from edge.errors import InputError

BANDWIDTHS = (20, 40, 80)  # MHz
LAST_2_GHZ_CHANNEL = 14

# A chanspec holds the centre channel in bits 0 to 7, the primary channel's place from the bottom in bits 8 to 10, a
# code for the bandwidth in bits 11 to 13, and the band in bits 14 and 15.
_CENTRE_MASK = 0xFF
_PRIMARY_SHIFT, _PRIMARY_MASK = 8, 7
WIDTH_SHIFT, WIDTH_MASK = 11, 7
WIDTH_CODES = {20: 2, 40: 3, 80: 4}
_BAND_5_GHZ = 0xC000

# Channel n is centred 5 n MHz above its band's base, so 20 MHz channels are four numbers apart. Channel 14 is off that
# grid. At 5 GHz, channels are bonded only within one of the runs.
_CHANNEL_STEP_HZ = 5e6
_BASE_2_GHZ_HZ, _BASE_5_GHZ_HZ = 2407e6, 5000e6
_CHANNEL_14_HZ = 2484e6
_RUNS = (range(36, 65, 4), range(100, 145, 4), range(149, 166, 4))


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
    centre = (bonded[0] + bonded[-1]) // 2
    return band | WIDTH_CODES[bandwidth] << WIDTH_SHIFT | bonded.index(channel) << _PRIMARY_SHIFT | centre


def primary_index(value: int) -> int:
    """Which of a chanspec's 20 MHz channels is the primary, counted from the bottom."""
    return value >> _PRIMARY_SHIFT & _PRIMARY_MASK


def is_2_ghz(value: int) -> bool:
    """Whether a chanspec is in the 2.4 GHz band."""
    return not value & _BAND_5_GHZ


def centre_hz(channel: int, bandwidth: int) -> float:
    """The frequency in the middle of the whole bonded channel."""
    centre = chanspec(channel, bandwidth) & _CENTRE_MASK
    if centre == LAST_2_GHZ_CHANNEL:
        return _CHANNEL_14_HZ
    return (_BASE_5_GHZ_HZ if centre > LAST_2_GHZ_CHANNEL else _BASE_2_GHZ_HZ) + _CHANNEL_STEP_HZ * centre


def describe_chanspec(value: int) -> str:
    """A chanspec as primary channel and MHz, such as `157/80`; in hexadecimal if it has no known width."""
    value = int(value)
    for bandwidth, code in WIDTH_CODES.items():
        if value >> WIDTH_SHIFT & WIDTH_MASK == code:
            lowest = (value & _CENTRE_MASK) - 2 * (bandwidth // 20 - 1)
            return f"{lowest + 4 * primary_index(value)}/{bandwidth}"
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
