"""A router that dies while it is checked."""

import numpy as np
import pytest

from edge.doctor.router_check import RouterCheck
from edge.router.check import SIDES, measure
from edge.router.verdict import judge
from tests.support.flat import PHONE, running_hub
from tests.support.live import Feeder
from tests.support.radio.held import Held


def test_a_pose_that_was_not_heard_fails_the_check(flat):
    datagrams = Held().datagrams(0)
    poses = {"front": measure(datagrams), "left": measure(datagrams[np.arange(0)])}
    assert judge(poses, flat.site, "why")["level"] == "FAIL"


@pytest.mark.parametrize("dies", [True, False], ids=["the router dies", "the phone stops"])
def test_the_verdict_waits_for_a_sign_of_life_after_the_last_pose(flat, monkeypatch, dies):
    def gather(seconds):
        if len(check._poses) == len(SIDES) - 1:  # The last pose has all its frames before the silence begins.
            feeder.muted |= set("abc") if dies else {PHONE.mac}
            seen.health(lambda health: not dies or health["routers"]["a"]["quiet_s"] > 0.2)
        return measure(Held().datagrams(0))

    monkeypatch.setattr("edge.hub.daemon.TICK_S", 0.05)
    monkeypatch.setattr("edge.doctor.router_check.OFFLINE_S", 0.5 if dies else 60)
    monkeypatch.setattr(check := RouterCheck(), "_gather", gather)
    with running_hub(flat.model, check) as (hub, seen), Feeder(hub.address, flat.steps) as feeder:
        seen.fix()
        *_, report = [check.listen(flat.site, "a", PHONE.mac, pose) for pose in SIDES]
    assert (report["level"] == "FAIL", "dropped out" in report["findings"][0]["text"]) == (dies, dies)
