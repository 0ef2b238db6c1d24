"""A fix: where a device was, and how sure that is."""

from dataclasses import dataclass, field

from edge.arrays import Float


@dataclass(frozen=True)
class Fix:
    device: int
    time: float  # Of the newest frame used.
    x: float
    y: float
    var_x: float
    cov_xy: float
    var_y: float
    zone: str  # Empty outside every zone.
    routers: tuple[str, ...]  # Those used.
    posterior: Float = field(repr=False, compare=False)  # [cell]
    floor: str = ""  # Its name, in a site of several.
    inside: float = 1.0  # The chance that the device is within the building.
    vx: float = 0.0  # The mean velocity, in m/s.
    vy: float = 0.0
    moving: float = 0.0  # The chance that the device is on its way, and not at rest or only fidgeting.
    leaving: float = 0.0  # The chance that it is outside, or about to reach the building's outline.

    def later(self, seconds: float) -> "Fix":
        """By a clock that is so far ahead. It skips `__init__`, which is slow for a frozen class."""
        fix = object.__new__(Fix)
        vars(fix).update(vars(self), time=self.time + seconds)
        return fix

    def reckoned(self, seconds: float) -> "Fix":
        """So much later, if the device keeps its velocity."""
        fix = self.later(seconds)
        vars(fix).update(x=self.x + self.vx * seconds, y=self.y + self.vy * seconds)
        return fix
