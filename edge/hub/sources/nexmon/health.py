"""Each router's health, judged from its datagrams. Time is an argument."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from edge.arrays import Bool
from edge.csi.channels import chanspec, describe_chanspec
from edge.csi.datagrams import STATUS_POWER, Datagrams
from edge.csi.subcarriers import CORES
from edge.hub.health.causes import KEY_REFUSED, LOCKED_OUT
from edge.hub.health.problems import ENOUGH_FRAMES, Tally, as_problems
from edge.hub.health.report import RouterReport, RouterState
from edge.hub.sources.nexmon.keys import Gate
from edge.hub.sources.nexmon.links import OFFLINE_S, Link
from edge.site import Site

MAX_LOSS = 0.05  # The share of datagrams that may be lost unreported. About 3% is usual for a router.
_PRIMARY = 0x0700  # The bits of a chanspec that say which 20 MHz is the primary. They do not move the subcarriers.
_SLOTS = 4 * CORES  # A frame has a datagram for each core and each of up to four spatial streams.

MESSAGES = {
    "offline": "its agent sends nothing; check its power and cable, then `csiloc router status`",
    "silent": "it hears nothing while other routers do; check its antennas, and `csiloc router status`",
    "loss": "datagrams are lost before they reach the hub; check the cable, or cap the agent with --max-rate",
    "no_rssi": "its firmware reports no received power, which costs accuracy; use a current build of nexmon_csi",
}


def count_datagrams(datagrams: Datagrams, listed: Bool, links: Sequence[Link], site: Site, now: float) -> None:
    """Count the datagrams into their routers' links, and note any that are off the site's channel.

    `listed` [datagram] says which are of listed devices. A frame gives at most one datagram for each pair of core and
    stream, so a router's busiest pair counts its frames.
    """
    slots = datagrams.router * _SLOTS + datagrams.core + CORES * datagrams.stream
    tallies = np.bincount(2 * slots + listed, minlength=2 * len(links) * _SLOTS).reshape(-1, _SLOTS, 2)
    # `tallies` is [router, slot, unlisted or listed].
    frames, listed_frames = tallies.sum(axis=2).max(axis=1), tallies[..., 1].max(axis=1)
    powered = np.isfinite(datagrams.rssi_dbm) | (datagrams.status[:, STATUS_POWER.start] != 0)
    with_power = np.bincount(datagrams.router, powered, len(links))
    counts = zip(links, frames.tolist(), listed_frames.tolist(), with_power.tolist(), strict=True)
    for link, frame_count, listed_count, power_count in counts:
        link.frames += frame_count
        link.listed_frames += listed_count
        link.with_power += power_count
    tuned = datagrams.chanspec | _PRIMARY == chanspec(site.channel, site.bandwidth) | _PRIMARY
    if not tuned.all():
        code = "wrong_channel" if datagrams.bandwidth == site.bandwidth else "wrong_width"
        remedy = "see that the plan has the access point's channel, then make and install its bundle again"
        routers, first = np.unique(datagrams.router[~tuned], return_index=True)
        for router, actual in zip(routers, datagrams.chanspec[~tuned][first], strict=True):
            problem = f"it listens on {describe_chanspec(actual)}, but the site is on {site.channel}/{site.bandwidth}"
            links[router].problems.note(code, f"{problem}; {remedy}", now)


class RouterHealth:
    """Judges each router by how its link's counters have grown lately."""

    def __init__(self) -> None:
        self._tally = Tally()
        self._hearing_since: float | None = None

    def report(
        self, links: Collection[Link], now: float, refusing: bool = False, gate: Gate | None = None
    ) -> dict[str, RouterReport]:
        """Call it about once a second.

        While the hub is `refusing` an agent's key, that may be why a router is not there, unless one is known to be
        locked out by the `gate`.
        """
        counters = {it.name: (it.listed_frames, it.frames, it.with_power, it.received, it.lost) for it in links}
        grown, seconds = self._tally.growth(counters, now)
        if not any(heard >= ENOUGH_FRAMES for heard, *_ in grown.values()):
            self._hearing_since = None
        elif self._hearing_since is None:
            self._hearing_since = now
        others_hear = self._hearing_since is not None and now - self._hearing_since >= OFFLINE_S
        locked_out = {link.name for link in links if gate and _is_locked_out(link, gate)}
        reports: dict[str, RouterReport] = {}
        for link in links:
            heard, frames, with_power, received, lost = grown[link.name]
            loss = lost / max(received + lost, 1)
            conditions = {
                "silent": others_hear and not received,
                "loss": loss > MAX_LOSS,
                "no_rssi": frames >= ENOUGH_FRAMES and not with_power,
            }
            codes = [code for code, holds in conditions.items() if holds]
            state, problems = _judge(link, codes, refusing and not locked_out, now)
            if link.name in locked_out:
                state, problems = "offline", {"offline": LOCKED_OUT}
            reports[link.name] = {
                "state": state,
                "rate": round(frames / seconds, 1),
                "heard": round(heard / seconds, 1),
                "loss": round(loss, 3),
                "problems": as_problems(problems),
                "version": link.heartbeat.version if link.heartbeat else None,
                "quiet_s": round(max(now - link.heard_at, 0), 2) if link.heard_at > -math.inf else None,
                "locked_out": link.name in locked_out,
            }
        return reports


def _is_locked_out(link: Link, gate: Gate) -> bool:
    """Whether a router that once got in, in this run or an earlier one, has lost the key that it holds."""
    if not (link.heard_at > -math.inf or link.radio_boot):
        return False
    return not gate.has_key(link.name) or link.heard_at < gate.revoked_at.get(link.name, -math.inf)


def _judge(link: Link, codes: list[str], refusing: bool, now: float) -> tuple[RouterState, dict[str, str]]:
    if now - link.heard_at >= OFFLINE_S:
        problems = {"offline": KEY_REFUSED if refusing else MESSAGES["offline"]}
        return ("starting", {}) if now - link.expected_at < OFFLINE_S else ("offline", problems)
    problems = {code: MESSAGES[code] for code in codes} | link.problems.recent(now)
    if link.heartbeat and link.heartbeat.problems:
        problems["agent"] = " | ".join(link.heartbeat.problems)
    return "silent" if "silent" in codes else "degraded" if problems else "ok", problems
