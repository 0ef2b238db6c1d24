"""How a survey goes with each kind of receiver. Routers hear many frames a second, and nodes report every 5 s."""

from typing import NamedTuple

from edge.hub.config.settings import Settings
from edge.hub.health.causes import FIXED_LIST, MAKE_IT_SEND, UNHEARD, UNREPORTED, WIFI_6


class Pace(NamedTuple):
    signal: str
    receiver: str  # What messages call one, and what it delivers.
    rows: str
    point_s: float  # The usual time at a point. It trades the surveyor's time for readings.
    here_s: float  # How long "I am here" listens.
    silent_s: float  # A longer gap between readings is a silence.
    few: int  # If no receiver heard as many, a redo is suggested.
    remembered_s: int  # The list of senders covers this long. It is short, so that it follows a phone that is moved.
    hear_all: bool  # Whether each should hear the whole site, so that its silence is a fault.
    to_hear_more: str
    why_unheard: str
    to_pick: str
    why_no_sender: str


ROUTERS = Pace(
    signal="csi",
    receiver="router",
    rows="frames",
    point_s=10.0,
    here_s=3.0,
    silent_s=3.0,  # In it, a walker has crossed a room.
    few=20,
    remembered_s=5,
    hear_all=True,
    to_hear_more=MAKE_IT_SEND,
    why_unheard=UNHEARD,
    to_pick="Start an upload on your device and hold it beside a router",
    why_no_sender=f"{WIFI_6} {FIXED_LIST}",
)
NODES = Pace(
    signal="rssi",
    receiver="node",
    rows="reports",
    point_s=30.0,
    here_s=20.0,  # ESPresense 4 reports a mean over 15 s, which at first still holds the way there.
    silent_s=15.0,
    few=4,
    remembered_s=15,
    hear_all=False,
    to_hear_more="Nodes report every 5 s, so record for 20 s or more.",
    why_unheard=UNREPORTED,
    to_pick="Hold your device beside a node",
    why_no_sender=UNREPORTED,
)


def pace_of(settings: Settings) -> Pace:
    return NODES if settings.from_nodes else ROUTERS
