"""A health report as findings on each router, the channel and each device. Each fault is counted and explained once."""

from collections.abc import Iterable, Iterator, Sequence

from edge.doctor.findings import FAIL, OK, WARN, Finding
from edge.hub.config.settings import Settings
from edge.hub.health.causes import (
    FIXED_LIST,
    KEY_REFUSED,
    LOCKED_OUT,
    NODE_OFFLINE,
    RESTORE_KEYS,
    UNHEARD,
    UNREPORTED,
    WIFI_6,
)
from edge.hub.health.report import (
    DeviceReport,
    HealthReport,
    Problem,
    RouterReport,
    is_connected,
    is_refusing_a_stranger,
    message_of,
)
from edge.site import Site
from edge.text import listed

MIN_ROUTERS = 3  # With fewer, the doctor warns. Three ranges fix a point in a plane.
LONG_REMEDY = 120  # Characters. A longer one is given once, and then referred to.
_MISTUNED = {"wrong_channel", "wrong_width"}
# The problems with which the hub still locates, if less well. They are warnings, and all others are failures.
_TOLERABLE = {
    *("loss", "no_rssi", "stale_phases", "not_in_model", "drifted"),  # A router's.
    *("drift", "narrow", "late", "overload", "daily_use"),  # The hub's.
}
_CHECKED_ELSEWHERE = {"no_devices", "no_routers", "fit_due", "blind"}  # The doctor has findings of its own for these.
# The hub's problems with what the doctor also checks by itself, and the subjects of those checks.
_SUBJECTS = {"broker": "broker", "model_refused": "model", "site_refused": "site", "state": "state", "refused": "keys"}


def with_hubs_view(own: Sequence[Finding], health: HealthReport) -> list[Finding]:
    """The doctor's own findings, where the hub's word replaces an `ok`, and is not added to a fault of the same."""
    findings = list(own)
    for problem in health["problems"]:
        if (subject := _SUBJECTS.get(problem["code"])) and (subject != "keys" or is_refusing_a_stranger(health)):
            findings = [it for it in findings if (it.subject, it.level) != (subject, OK)]
            if not any(it.subject == subject and (it.level == FAIL or subject == "state") for it in findings):
                stranger = f"an agent calls without any of these keys; if it is a router's, {RESTORE_KEYS}"
                findings.append(Finding(FAIL, subject, stranger if subject == "keys" else problem["message"]))
    subjects = [it.subject for it in (*own, *findings)]
    return sorted(findings, key=lambda it: subjects.index(it.subject))


def judge(health: HealthReport, site: Site, settings: Settings) -> Iterator[Finding]:
    """The findings on the hub, each router, the channel and each device, in that order."""
    if health["site"] != site.name:
        yield Finding(FAIL, "hub", f"serves {health['site']!r}, not {site.name!r}; give each site a port of its own")
        return
    yield from _problems(
        "hub", [it for it in health["problems"] if it["code"] not in (*_CHECKED_ELSEWHERE, *_SUBJECTS)]
    )
    yield from _nodes(health, site) if settings.from_nodes else _explained_once(_routers(health, site))
    yield from _explained_once(_devices(health, settings))


def _explained_once(findings: Iterable[Finding]) -> Iterator[Finding]:
    first: dict[str, str] = {}
    for finding in findings:
        fault, _, remedy = finding.text.partition("; ")
        if len(remedy) > LONG_REMEDY and (subject := first.setdefault(remedy, finding.subject)) != finding.subject:
            finding = finding._replace(text=f"{fault}; see {subject}")
        yield finding


def _problems(subject: str, problems: Iterable[Problem]) -> Iterator[Finding]:
    for problem in problems:
        yield Finding(WARN if problem["code"] in _TOLERABLE else FAIL, subject, problem["message"])


def _routers(health: HealthReport, site: Site) -> Iterator[Finding]:
    routers, refusing = health["routers"], is_refusing_a_stranger(health)
    for name in site.router_names:
        yield from _router(f"router {name}", routers.get(name), refusing)
    hearing = [router for router in routers.values() if router["rate"]]
    if hearing and not any(problem["code"] in _MISTUNED for router in hearing for problem in router["problems"]):
        yield Finding(OK, "channel", f"{site.channel}/{site.bandwidth} at every router that hears")


def _router(subject: str, report: RouterReport | None, refusing: bool) -> Iterator[Finding]:
    if report and report.get("locked_out"):
        yield Finding(FAIL, subject, LOCKED_OUT)
    elif not report or not is_connected(report):
        remedy = "check its power and cable, its hub address and the firewall; `csiloc router status` tells more"
        yield Finding(FAIL, subject, KEY_REFUSED if refusing else f"its agent sends nothing; {remedy}")
    elif report["problems"]:
        yield from _problems(subject, report["problems"])
    elif not (heard := report.get("heard", report["rate"])):
        yield Finding(WARN, subject, f"its agent runs, but it hears no listed device; make one send. {WIFI_6}")
    else:
        yield Finding(OK, subject, f"{heard:.1f} frames a second, {report['loss']:.0%} lost")


def _nodes(health: HealthReport, site: Site) -> Iterator[Finding]:
    if strangers := health["unknown_routers"]:
        remedy = "add each to the plan under that name, or give that name to the one that it is"
        yield Finding(WARN, "nodes", f"not on the plan, and not used: {listed(strangers)}; {remedy}")
    if not any(map(is_connected, health["routers"].values())):
        unheard = (
            "none has been heard; check that they use this broker, and that its access list lets the hub read them"
        )
        yield Finding(FAIL, "nodes", message_of("blind", health) or unheard)
        return
    for name in site.router_names:
        if not ((report := health["routers"].get(name)) and is_connected(report)):
            yield Finding(FAIL, f"node {name}", NODE_OFFLINE)
        elif report["problems"]:
            yield from _problems(f"node {name}", report["problems"])
        else:
            yield Finding(OK, f"node {name}", f"is online, with {60 * report['rate']:.0f} reports a minute")


def _devices(health: HealthReport, settings: Settings) -> Iterator[Finding]:
    names = dict.fromkeys([*(device.name for device in settings.devices), *health["devices"]])
    receiver = "node" if settings.from_nodes else "router"
    if not names:
        yield Finding(FAIL, "devices", "none is listed; add one on the page under Settings, or give --device NAME=MAC")
    elif not any(map(is_connected, health["routers"].values())):
        yield Finding(WARN, "devices", f"not checked, since no {receiver} is connected; see to the {receiver}s first")
    else:
        for name in names:
            yield _device(f"device {name}", health["devices"].get(name), health, settings.from_nodes)


def _device(subject: str, report: DeviceReport | None, health: HealthReport, nodes: bool) -> Finding:
    if not report or not (health["model"] or "heard_by" in report):
        return Finding(WARN, subject, "not checked, since the running hub does not say; stop it and check again")
    if not (report.get("home") or report.get("heard_by")):
        causes = UNREPORTED if nodes else f"{UNHEARD} With an `address`, the hub prompts it. {FIXED_LIST}"
        return Finding(FAIL, subject, f"is not heard; these are the likely causes. {causes}")
    if "heard_by" not in report:
        return Finding(OK, subject, "is located")
    heard_by, routers = sorted(report["heard_by"]), health["routers"]
    if nodes and len(heard_by) < min(MIN_ROUTERS, len(routers)):
        return Finding(WARN, subject, f"is heard by only {len(heard_by)} of the nodes; where it is, add one")
    if not nodes and (deaf := [name for name, router in routers.items() if router["rate"] and name not in heard_by]):
        return Finding(WARN, subject, f"is not heard by {listed(deaf)}; it may be too far. {FIXED_LIST}")
    return Finding(OK, subject, f"is heard by {listed(heard_by)}")
