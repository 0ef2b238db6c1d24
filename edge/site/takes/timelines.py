"""When each router of a take recorded, and the corrections that put all their times on one clock."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from edge.arrays import Float, Int
from edge.site.takes.clocks import AGREEMENT_S, Clock, StepRemover, corrections
from edge.site.takes.steps import LONG_S, Step, describe_step, runs_between, step_by_spans, steps_by_frames


@dataclass(frozen=True)
class Retiming:
    """Turns one router's times, once a new `StepRemover` has had them, into the take's."""

    shift_s: float  # Added before the steps are taken out.
    steps: tuple[Step, ...]
    correction_s: float  # Added last, to match the other routers.

    def __call__(self, time: Float) -> Float:
        time = time + self.shift_s
        for step in self.steps:
            time = step(time)
        return time + self.correction_s


@dataclass
class Timeline:
    """What one pass finds of one router's clock."""

    clock: Clock = field(default_factory=Clock)
    remover: StepRemover = field(default_factory=StepRemover)
    frames: float = 0.0  # About how many it heard.
    shift_s: float = 0.0  # Added to the remover's times, before `steps` are taken out.
    steps: list[Step] = field(default_factory=list)

    @property
    def runs(self) -> Float:
        gaps = self.clock.gaps
        return runs_between(self.clock.start, gaps[gaps[:, 1] - gaps[:, 0] > LONG_S], self.clock.end)

    def add(self, time: Float, sender: Int, sequence: Int, frames: float) -> Float:
        """Note the next records, which make up so many frames. Returns their times without the plain steps."""
        time, self.frames = self.remover(time), self.frames + frames
        self.clock.add(time, sender, sequence)
        return time

    def problems(self) -> Iterator[str]:
        if self.steps or self.remover.step_times:
            yield f"the clock {describe_step(self.remover.stepped_s + sum(step.size_s for step in self.steps))}"


def align(timelines: Mapping[int, Timeline]) -> dict[int, Retiming]:
    """Take the steps out of the routers' timelines, and find the offsets that remain between them."""
    _take_out_steps(list(timelines.values()))
    clocks = [timeline.clock for timeline in timelines.values()]
    # Routers with sequence numbers that recorded together share a frame. Without numbers, it has to be assumed.
    corrections_s = corrections(clocks, together=not all(clock.numbered for clock in clocks)).tolist()
    return {
        router: Retiming(timeline.shift_s, tuple(timeline.steps), correction_s)
        for (router, timeline), correction_s in zip(timelines.items(), corrections_s, strict=True)
    }


def _take_out_steps(timelines: list[Timeline]) -> None:
    """Find each router's steps: by the frames that it shares with others, or failing numbers, by when it recorded."""
    for own in timelines:  # A clock keeps its last setting, unless its first agrees with another router's.
        unstepped = (other.clock for other in timelines if not other.remover.step_times)
        offsets = [own.clock.ahead_of(clock) for clock in unstepped] if own.remover.step_times else []
        if not any(offset is not None and abs(offset) < AGREEMENT_S for offset in offsets):
            own.shift_s = own.remover.stepped_s
            own.clock.retime(partial(np.add, own.shift_s))
    for own in timelines:
        others = [other for other in timelines if other is not own]
        step_times = [time + own.shift_s for time in own.remover.step_times]
        own.steps = steps_by_frames(own.clock, [other.clock for other in others], step_times)
        if not all(each.clock.numbered for each in timelines) and len(runs := own.runs) > 1:
            interval_s = float(np.diff(runs).sum()) / max(1, own.frames)
            if step := step_by_spans(runs, [other.runs for other in others], min(interval_s, AGREEMENT_S)):
                own.clock.retime(step)
                own.steps.append(step)
