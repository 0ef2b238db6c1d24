"""A health report as findings on each router, the channel and each device."""

from collections.abc import Iterator, Sequence

from edge.doctor.findings import FAIL, OK, WARN, Finding
from edge.hub.causes import FIXED_LIST, KEY_REFUSED, UNHEARD, WIFI_6
from edge.hub.report import DeviceReport, HealthReport, RouterReport, is_connected, message_of
from edge.hub.settings import Device
from edge.site import Site
from edge.text import listed

_MISTUNED = {"wrong_channel", "wrong_width"}
# The problems with which the hub still locates, if less well. They are warnings, and all others are failures.
_TOLERABLE = {
    *("loss", "no_rssi", "stale_phases", "not_in_model", "drifted"),  # A router's.
    *("drift", "narrow", "late", "overload", "state"),  # The hub's.
}
_CHECKED_ELSEWHERE = {"no_devices", "fit_due"}  # The doctor has findings of its own for these.


def judge(health: HealthReport, site: Site, devices: Sequence[Device]) -> Iterator[Finding]:
    """The findings on the hub, each router, the channel and each device, in that order."""
    if health["site"] != site.name:
        yield Finding(FAIL, "hub", f"serves {health['site']!r}, not {site.name!r}; give each site a port of its own")
        return
    yield from _problems("hub", health)
    routers, refusing = health["routers"], bool(message_of("refused", health))
    for name in site.router_names:
        yield from _router(f"router {name}", routers.get(name), refusing)
    hearing = {name: {problem["code"] for problem in it["problems"]} for name, it in routers.items() if it["rate"]}
    if mistuned := [name for name, codes in hearing.items() if codes & _MISTUNED]:
        remedy = "set [radio] to the access point's channel, then bundle and install again"
        yield Finding(FAIL, "channel", f"not {site.channel}/{site.bandwidth} at {listed(mistuned)}; {remedy}")
    elif hearing:
        yield Finding(OK, "channel", f"{site.channel}/{site.bandwidth} at every router that hears")
    names = dict.fromkeys([*(device.name for device in devices), *health["devices"]])
    if not names:
        yield Finding(FAIL, "devices", "none is listed; give --device NAME=MAC, or add one on the page under Survey")
    for name in names:
        yield _device(f"device {name}", health["devices"].get(name), list(hearing), located=bool(health["model"]))


def _problems(subject: str, report: HealthReport | RouterReport) -> Iterator[Finding]:
    for problem in report["problems"]:
        if problem["code"] not in _CHECKED_ELSEWHERE:
            yield Finding(WARN if problem["code"] in _TOLERABLE else FAIL, subject, problem["message"])


def _router(subject: str, report: RouterReport | None, refusing: bool) -> Iterator[Finding]:
    if not report or not is_connected(report):
        remedy = "check its power and cable, its hub address and the firewall; `csiloc router status` tells more"
        yield Finding(FAIL, subject, KEY_REFUSED if refusing else f"its agent sends nothing; {remedy}")
    elif report["problems"]:
        yield from _problems(subject, report)
    elif not (heard := report.get("heard", report["rate"])):
        yield Finding(WARN, subject, f"its agent runs, but it hears no listed device; make one send. {WIFI_6}")
    else:
        yield Finding(OK, subject, f"{heard:.1f} frames a second, {report['loss']:.0%} lost")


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
