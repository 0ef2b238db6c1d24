"""A health report as findings on each router, the channel and each device. Each fault is counted and explained once."""

from collections.abc import Iterable, Iterator, Sequence

from edge.doctor.findings import FAIL, OK, WARN, Finding
from edge.hub.config.settings import Device
from edge.hub.health.causes import FIXED_LIST, KEY_REFUSED, LOCKED_OUT, RESTORE_KEYS, UNHEARD, WIFI_6
from edge.hub.health.report import (
    DeviceReport,
    HealthReport,
    Problem,
    RouterReport,
    is_connected,
    is_refusing_a_stranger,
)
from edge.site import Site
from edge.text import listed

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


def judge(health: HealthReport, site: Site, devices: Sequence[Device]) -> Iterator[Finding]:
    """The findings on the hub, each router, the channel and each device, in that order."""
    if health["site"] != site.name:
        yield Finding(FAIL, "hub", f"serves {health['site']!r}, not {site.name!r}; give each site a port of its own")
        return
    yield from _problems(
        "hub", [it for it in health["problems"] if it["code"] not in (*_CHECKED_ELSEWHERE, *_SUBJECTS)]
    )
    yield from _explained_once(_routers(health, site))
    yield from _explained_once(_devices(health, devices))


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


def _devices(health: HealthReport, devices: Sequence[Device]) -> Iterator[Finding]:
    names = dict.fromkeys([*(device.name for device in devices), *health["devices"]])
    if not names:
        yield Finding(FAIL, "devices", "none is listed; add one on the page under Settings, or give --device NAME=MAC")
    elif not any(map(is_connected, health["routers"].values())):
        yield Finding(WARN, "devices", "not checked, since no router is connected; see to the routers first")
    else:
        hearing = [name for name, router in health["routers"].items() if router["rate"]]
        for name in names:
            yield _device(f"device {name}", health["devices"].get(name), hearing, located=bool(health["model"]))


def _device(subject: str, report: DeviceReport | None, hearing: list[str], located: bool) -> Finding:
    if not report or not (located or "heard_by" in report):
        return Finding(WARN, subject, "not checked, since the running hub does not say; stop it and check again")
    if not (report.get("home") or report.get("heard_by")):
        prompt = "With an `address`, the hub prompts it."
        return Finding(FAIL, subject, f"is not heard; these are the likely causes. {UNHEARD} {prompt} {FIXED_LIST}")
    if "heard_by" not in report:
        return Finding(OK, subject, "is located")
    if deaf := [router for router in hearing if router not in report["heard_by"]]:
        return Finding(WARN, subject, f"is not heard by {listed(deaf)}; it may be too far. {FIXED_LIST}")
    return Finding(OK, subject, f"is heard by {listed(sorted(report['heard_by']))}")
