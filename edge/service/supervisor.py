"""Home Assistant's Supervisor, as an app meets it: it passes the page on by ingress, and knows the broker."""

import json
import logging
import time
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection, HTTPException

from edge.hub.config.addresses import Address
from edge.hub.config.settings import PREFIXES, Mqtt, Settings
from edge.hub.config.state import StateFile

log = logging.getLogger(__name__)

SUPERVISOR = Address("172.30.32.2", 80)  # Fixed, on the network that it makes for the apps.
TOKEN_VARIABLE = "SUPERVISOR_TOKEN"
TRIES, PAUSE_S, TIMEOUT_S = 5, 2.0, 5.0  # At a boot it may be busy. The page waits for its answer.
MAX_ANSWER_BYTES = 1 << 16


def as_app(settings: Settings, token: str) -> Settings:
    """The settings with ingress, and with the Supervisor's broker unless the operator has chosen one."""
    chosen = settings.mqtt or StateFile(settings.state, writable=False).current.broker.get("url")
    return replace(settings, ingress=SUPERVISOR.host, mqtt=settings.mqtt if chosen else _broker(token))


def _broker(token: str) -> Mqtt | None:
    try:
        answer = json.loads(_ask("/services/mqtt", token))
        if answer["result"] == "ok":
            service = answer["data"]
            address, tls = Address(service["host"], int(service["port"])), bool(service.get("ssl"))
            username, password = service.get("username"), service.get("password")
            return Mqtt(address, tls, username, password, home_assistant=PREFIXES["home_assistant"])
        reason = answer["message"]
    except (OSError, HTTPException, ValueError, KeyError, TypeError) as error:
        reason = getattr(error, "strerror", None) or type(error).__name__
    remedy = "start the Mosquitto app and restart this one, or give a broker in the page's Settings"
    log.warning("the Supervisor names no broker (%s); %s", reason, remedy)
    return None


def _ask(route: str, token: str, tries: int = TRIES) -> bytes:
    """By http.client, which follows no redirect and uses no proxy, so that the token goes nowhere else."""
    try:
        with closing(HTTPConnection(*SUPERVISOR, timeout=TIMEOUT_S)) as connection:
            connection.request("GET", route, headers={"Authorization": f"Bearer {token}"})
            return connection.getresponse().read(MAX_ANSWER_BYTES)
    except (OSError, HTTPException):
        if tries == 1:
            raise
    time.sleep(PAUSE_S)
    return _ask(route, token, tries - 1)
