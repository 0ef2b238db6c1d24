"""The health report, which the hub makes once a second. It is plain JSON, and docs/hub.md describes it for users."""

from typing import Literal, NotRequired, TypedDict

HubState = Literal["ok", "degraded", "down"]
RouterState = Literal["starting", "ok", "degraded", "silent", "offline"]


class Problem(TypedDict):
    code: str
    message: str  # What is wrong, and what to do about it.


class RouterReport(TypedDict):
    state: RouterState
    rate: float  # Frames a second, of every sender.
    heard: float  # Frames a second, of the listed devices.
    loss: float  # The share of its datagrams that never reached the hub.
    problems: list[Problem]
    version: str | None  # Its agent's.
    quiet_s: float | None  # Since its last message, if there was one.
    locked_out: bool  # Whether it is offline because its key was revoked.


class DeviceReport(TypedDict):
    home: bool | None  # None until it is heard or its away time is up, and while the hub is blind.
    zone: str
    rate: float  # Fixes a second.
    heard_by: NotRequired[list[str]]  # The routers, which only the doctor adds.


class HealthReport(TypedDict):
    state: HubState
    blind: bool  # No router is connected, so the hub does not know where anybody is.
    site: str | None
    time: float  # Unix seconds.
    problems: list[Problem]
    model: str | None  # Its SHA-256.
    drift: float  # Above 1, the site has changed since its survey.
    broker: bool | None  # Whether it answers. None if there is none.
    busy: float  # The share of the time that was spent locating.
    fixes: int
    fix_age: float  # Seconds from capture to publishing, of the slowest recent fix.
    routers: dict[str, RouterReport]
    devices: dict[str, DeviceReport]
    unknown_routers: list[str]
    dropped: dict[str, int]  # Counts by reason.


def is_connected(router: RouterReport) -> bool:
    """Whether the router's agent is in touch with the hub, even if its radio hears nothing."""
    return router["state"] not in ("offline", "starting")


def is_delivering(router: RouterReport) -> bool:
    """Whether the router is connected and not silent."""
    return router["state"] in ("ok", "degraded")


def message_of(code: str, report: HealthReport | RouterReport) -> str | None:
    """The message of one problem, if the report has it."""
    return next((problem["message"] for problem in report["problems"] if problem["code"] == code), None)


def is_refusing_a_stranger(health: HealthReport) -> bool:
    """Whether the hub refuses an agent's key, and no router that is locked out explains that."""
    return bool(message_of("refused", health)) and not any(it.get("locked_out") for it in health["routers"].values())


def blank_report() -> HealthReport:
    """What holds before the hub has looked."""
    return {
        "state": "down",
        "blind": True,
        "site": None,
        "time": 0.0,
        "problems": [],
        "model": None,
        "drift": 0.0,
        "broker": None,
        "busy": 0.0,
        "fixes": 0,
        "fix_age": 0.0,
        "routers": {},
        "devices": {},
        "unknown_routers": [],
        "dropped": {},
    }


def overall_state(health: HealthReport) -> HubState:
    """The hub's state, once every part has added its own to the report."""
    routers = health["routers"].values()
    if health["blind"] or health["broker"] is False:
        return "down"
    return "degraded" if health["problems"] or any(router["problems"] for router in routers) else "ok"
