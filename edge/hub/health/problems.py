"""What the hub's parts count and notice, and a log of problems as they come and go. Time is an argument."""

import logging
from collections import Counter, deque
from collections.abc import Mapping, Sequence

from edge.hub.health.report import HealthReport, Problem, is_connected

log = logging.getLogger(__name__)

# Rates are taken over this long, and a problem is reported for this long after it last occurred. Longer
# would give steadier figures, but be slower to show a change.
RECENT_S = 10.0
ENOUGH_FRAMES = 10  # Within RECENT_S, to judge a router by, so that a stray frame raises no problem.
# Each is in the report from the start, so that its metric exists before the first drop.
DROP_REASONS = (
    *("malformed", "oversized", "refused", "unknown_router", "duplicate", "signal"),
    *("not_understood", "unlisted", "late", "shed", "failure", "stale_fix"),
)
MESSAGES = {
    "stale_phases": "its phases have changed, as after a reboot; they are not used until they are learned again",
    "drifted": (
        "it disagrees with the others on where devices are; check its place, its antennas and its name. "
        "If it was turned or moved, walk through the site again and press Adapt the model on the Fit step"
    ),
    "not_in_model": "the model was fitted without this router; survey and fit again",
    "drift": (
        "the site has drifted from the model; check the plan, "
        "walk through the site again, then press Adapt the model on the Fit step (or run `trainer adapt`)"
    ),
    "narrow": (
        "the devices' frames are narrower than the survey's, so only their power is used; "
        "check the access point's width, and give idle devices an `address`"
    ),
    "blind": "no router is connected, so the hub does not know where anybody is; check their power and the network",
    "no_routers": "no router is on the plan, so nobody is located; draw the plan with its routers, and save it",
    "no_devices": "no device is listed, so none is located; add one on the page, or give --device NAME=MAC",
}


class RecentProblems:
    """Problems by their codes, each with a message that holds its fix. They lapse by themselves."""

    def __init__(self) -> None:
        self._seen: dict[str, tuple[str, float]] = {}

    def note(self, code: str, message: str, now: float) -> None:
        """A problem keeps its first message until it lapses, so that a flood cannot keep changing the report."""
        first, at = self._seen.get(code, (message, now))
        self._seen[code] = first if now - at < RECENT_S else message, now

    def recent(self, now: float) -> dict[str, str]:
        return {code: message for code, (message, at) in self._seen.items() if now - at < RECENT_S}


class Ledger(RecentProblems):
    """The hub's own problems, and counts by reason of all that it has dropped."""

    def __init__(self) -> None:
        super().__init__()
        self.dropped = Counter(dict.fromkeys(DROP_REASONS, 0))

    def drop(self, reason: str, message: str, now: float, count: int = 1) -> None:
        """Count what was dropped, and report it as a problem."""
        self.dropped[reason] += count
        self.note(reason, message, now)

    def note_bug(self, code: str, who: str, error: Exception, now: float) -> None:
        """Report an exception that the hub goes on after. Its traceback is logged once while the problem lasts."""
        if code not in self.recent(now):
            log.error("%s failed", who, exc_info=error)
        self.note(code, f"{who} failed ({error!r:.200}); report this as a bug", now)


class Tally:
    """How much some counters have grown in the last RECENT_S."""

    def __init__(self) -> None:
        self._history: deque[tuple[float, Mapping[str, Sequence[float]]]] = deque()

    def growth(self, counters: Mapping[str, Sequence[float]], now: float) -> tuple[dict[str, list[float]], float]:
        """Each name's counters less their earlier values, and the seconds between, which are at least one."""
        self._history.append((now, counters))
        while len(self._history) > 2 and now - self._history[1][0] >= RECENT_S:
            self._history.popleft()
        then, earlier = self._history[0]
        grown = {
            name: [max(new - old, 0) for new, old in zip(values, earlier.get(name, [0] * len(values)), strict=True)]
            for name, values in counters.items()
        }
        return grown, max(now - then, 1.0)


def as_problems(problems: Mapping[str, str]) -> list[Problem]:
    return [{"code": code, "message": message} for code, message in problems.items()]


class ProblemLog:
    """Logs a problem when it begins and when it ends, however often it occurs between."""

    def __init__(self) -> None:
        self._open: dict[tuple[str, str], str] = {}

    def update(self, health: HealthReport) -> None:
        routers = {f"router {name}: ": report for name, report in health["routers"].items()}
        lists = {"": health["problems"]} | {who: report["problems"] for who, report in routers.items()}
        current = {(who, it["code"]): it["message"] for who, problems in lists.items() for it in problems}
        for (who, code), message in current.items():
            if self._open.get((who, code)) != message:
                log.warning("%s%s", who, message)
        for who, code in sorted(self._open.keys() - current.keys()):
            is_back = code == "offline" and who in routers and is_connected(routers[who])
            log.info("%s%s", who, "is back" if is_back else f"the problem `{code}` has ended")
        self._open = current
