"""When a phone sends, how widely, and from which antenna. The figures are assumed, but for the duplicates' share."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.random import Generator

from edge.arrays import Bool, Float, Int, Table
from trainer.twin.people.bodies import Carriage
from trainer.twin.people.habits import Itinerary

BOTH = 2  # In place of an antenna's index: both send, with a cyclic shift.


class State(IntEnum):
    IN_USE = 0  # In a hand, or on a robot.
    IDLE = 1  # With its screen off.
    DOZING = 2  # Idle and at rest for DOZE_AFTER_S. Its radio wakes only now and then.


DOZE_AFTER_S = 45.0
# By state. A phone sends in bursts of its own, and answers the hub's prompts if its radio is awake for them.
BURST_S, PAUSE_S = (3.0, 0.5, 0.3), (1.5, 5.0, 40.0)  # Their mean lengths.
ANSWERED = (0.95, 0.8, 0.25)  # The share of the prompts.
NARROW = (0.03, 0.15, 0.4)  # The share of frames that fill only 20 MHz.
FROM_BOTH = (0.8, 0.5, 0.2)  # The share of the time in which both antennas send, which takes more power.
HALF_WIDTH = 0.03  # The share of frames that fill 40 of 80 MHz.
ANTENNA_S = 40.0  # The mean time after which a phone chooses its antennas anew.
JITTER_S = 0.02  # The longest wait for the channel.
# A real phone sent a duplicate beside most of its data frames, mostly from its other antenna. That was 45% of all.
DUPLICATED, DUPLICATE_AFTER_S, OTHER_ANTENNA = 0.8, 0.005, 0.75
ALONE = 0.2  # The chance that a data frame is too short to give CSI, so that only its duplicate is heard.


@dataclass(frozen=True)
class Sent(Table):
    """One row for each frame that a device sends, in order."""

    step: Int  # Of the itinerary.
    after_s: Float  # From that step's time.
    width: Int  # MHz
    duplicate: Bool
    antenna: Int  # 0, 1 or BOTH.

    @classmethod
    def steadily(cls, steps: int, bandwidth: int) -> "Sent":
        """A full frame at every step."""
        return cls(np.arange(steps), np.zeros(steps), *(np.full(steps, each) for each in (bandwidth, False, BOTH)))


def states(way: Itinerary, rate_hz: float) -> Int:
    """The phone's `State` at each step."""
    in_use, step = np.isin(way.carriage, (Carriage.HAND, Carriage.MOUNT)), np.arange(len(way))
    rested_s = (step - np.maximum.accumulate(step * (in_use | way.moving))) / rate_hz
    return np.where(in_use, State.IN_USE, np.where(rested_s > DOZE_AFTER_S, State.DOZING, State.IDLE))


def traffic(way: Itinerary, bandwidth: int, prompted: bool, rate_hz: float, rng: Generator) -> Sent:
    """A phone's frames. If it is `prompted`, the hub pings it at every step."""
    state, steps = states(way, rate_hz), len(way)
    sends = _bursts(state, rate_hz, rng) | (prompted & (rng.random(steps) < np.take(ANSWERED, state)))
    spell = (rng.random(steps) < 1 / (ANTENNA_S * rate_hz)).cumsum()
    thrift, preferred = rng.random(spell[-1] + 1)[spell], rng.integers(2, size=spell[-1] + 1)[spell]
    draw, narrow = rng.random(steps), np.take(NARROW, state)
    width = np.where(draw < narrow, 20, np.where(draw < narrow + HALF_WIDTH, min(40, bandwidth), bandwidth))
    antenna = np.where(thrift < np.take(FROM_BOTH, state), BOTH, preferred)
    data = Sent(np.arange(steps), rng.uniform(0, JITTER_S, steps), width, np.zeros(steps, bool), antenna)
    other = preferred ^ (rng.random() < OTHER_ANTENNA)
    copies = Sent(data.step, data.after_s + DUPLICATE_AFTER_S, np.full(steps, bandwidth), ~data.duplicate, other)
    duplicated = sends & (rng.random(steps) < DUPLICATED)
    sent = Sent.join([data[sends & ~(duplicated & (rng.random(steps) < ALONE))], copies[duplicated]])
    return sent[sent.step.argsort(kind="stable")]


def _bursts(state: Int, rate_hz: float, rng: Generator) -> Bool:
    """The steps [step] in which the phone has something of its own to send, as a Markov chain."""
    stops, starts = (rng.random(len(state)) < 1 / (np.take(mean_s, state) * rate_hz) for mean_s in (BURST_S, PAUSE_S))
    latest = np.maximum.accumulate(np.arange(len(state)) * (starts | stops))
    return starts[latest] | (latest == 0)
