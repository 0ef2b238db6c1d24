"""Makes the health report from what the hub's parts have counted and noticed."""

import time
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence

from edge.hub.health.report import HealthReport, HubState, is_connected
from edge.hub.health.routers import ENOUGH_FRAMES, MESSAGES, RouterHealth, Tally, as_problems
from edge.hub.household.presence import Presence
from edge.hub.intake.links import RECENT_S
from edge.hub.intake.receiver import Intake
from edge.hub.locating.engine import LocationEngine
from edge.site import Site

# The share of frames that must be narrower than the survey's before that is reported. It is high,
# because a device that uses the whole channel still sends some narrow frames.
NARROW_SHARE = 0.9
# Each is in the report from the start, so that its metric exists before the first drop.
DROP_REASONS = (
    *("malformed", "oversized", "refused", "unknown_router", "duplicate"),
    *("not_understood", "unlisted", "late", "shed", "failure", "stale_fix"),
)
_HUB = ""  # The key of the hub's own counters among the devices'. No device can have this name.


class HealthReporter:
    """`report` is to be called every `interval_s`. `dropped` is the counter that the intake and the pipeline add to."""

    def __init__(self, intake: Intake, presence: Presence, dropped: Counter[str], interval_s: float) -> None:
        self.busy_s = 0.0  # The loop adds the time that it spends locating.
        self._intake, self._presence, self._dropped = intake, presence, dropped
        self._routers, self._tally = RouterHealth(), Tally()
        self._device_fixes: Counter[str] = Counter()
        self._total_fixes = 0
        self._fix_ages_s = deque([0.0], maxlen=round(RECENT_S / interval_s))  # The greatest of each interval.

    def watch(self, devices: Iterable[str]) -> None:
        """Count the fixes of these devices, and forget those of others."""
        self._device_fixes = Counter({name: self._device_fixes[name] for name in devices})

    def count_fixes(self, devices: Sequence[str], oldest_s: float) -> None:
        """`devices` has a name for each fix that was published, and `oldest_s` is the age of the oldest."""
        self._device_fixes.update(devices)
        self._total_fixes += len(devices)
        self._fix_ages_s[-1] = max(self._fix_ages_s[-1], oldest_s)

    def report(
        self, site: Site | None, engine: LocationEngine | None, problems: Mapping[str, str], now: float
    ) -> HealthReport:
        """The report with these `problems` and the model's. Its `state` is set later, from `overall_state`."""
        own = [self.busy_s, *((engine.frames, engine.narrow_frames) if engine else (0, 0))]
        counters = {name: [count] for name, count in self._device_fixes.items()}
        grown, seconds = self._tally.growth(counters | {_HUB: own}, now)
        busy_s, frames, narrow_frames = grown[_HUB]
        flagged, drift = {}, 0.0
        if engine:
            drift, flagged = float(engine.localizer.drift()), self._flagged_routers(engine)
            conditions = {
                "drift": drift > 1,
                "narrow": frames >= ENOUGH_FRAMES and narrow_frames > NARROW_SHARE * frames,
                "no_devices": not self._device_fixes,
            }
            problems = {**problems, **{code: MESSAGES[code] for code, holds in conditions.items() if holds}}
        self._fix_ages_s.append(0.0)
        links, refusing = self._intake.links.values(), "refused" in problems
        routers = self._routers.report(links, flagged, now, refusing, self._intake.gate)
        blind = not any(map(is_connected, routers.values()))
        if all(router["state"] == "offline" for router in routers.values()):
            code = "blind" if routers else "no_routers"
            problems = {code: MESSAGES[code], **problems}
        return {
            "state": "down",
            "blind": blind,
            "site": site.name if site else None,
            "time": round(time.time(), 3),
            "problems": as_problems(problems),
            "model": engine.model.identity if engine else None,
            "drift": round(drift, 2),
            "broker": None,
            "busy": round(busy_s / seconds, 3),
            "fixes": self._total_fixes,
            "fix_age": round(max(self._fix_ages_s), 3),
            "routers": routers,
            "devices": {
                name: {
                    "home": None if blind else device.home,
                    "zone": "" if blind else device.zone,
                    "rate": round(grown[name][0] / seconds, 1),
                }
                for name, device in self._presence.devices.items()
            },
            "unknown_routers": self._intake.unknown_routers(now),
            "dropped": dict(self._dropped),
        }

    def _flagged_routers(self, engine: LocationEngine) -> dict[str, str]:
        """The code of the problem that the model or the localizer has with a router, by its name."""
        in_model = engine.model.site.router_names
        flagged = {name: "not_in_model" for name in self._intake.links if name not in in_model}
        flagged |= dict.fromkeys(engine.localizer.stale_routers(), "stale_phases")
        flagged |= dict.fromkeys(engine.localizer.drifted_routers(), "drifted")
        return flagged


def overall_state(health: HealthReport) -> HubState:
    """The hub's state, once the outputs have added theirs to the report."""
    routers = health["routers"].values()
    if health["blind"] or health["broker"] is False:
        return "down"
    return "degraded" if health["problems"] or any(router["problems"] for router in routers) else "ok"
