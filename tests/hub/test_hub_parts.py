"""The hub's parts that take time as an argument: clocks, links, health and shedding."""

import logging
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.agent.wire import Batch, Counters, Heartbeat
from edge.csi.datagrams import Datagrams
from edge.csi.readings import FeatureSettings, read_rssi
from edge.hub.health.problems import RECENT_S, Ledger, ProblemLog, as_problems
from edge.hub.sources.nexmon.health import RouterHealth
from edge.hub.sources.nexmon.links import OFFLINE_S, Clock, Link
from edge.hub.sources.shedding import CYCLE_S, MAX_DATAGRAMS, MIN_DATAGRAMS, Budget, Shedder, fair_share
from edge.locate.windows import LONGEST_S, Windows


def batch(first, count=4, boot=1, clock=0.0):
    return Batch.of("a", boot, clock, first, [clock] * count, [bytes(18)] * count)


def beat(boot=1, clock=0.0, **fields):
    return Heartbeat("a", boot, clock, "1.0", **fields)


@pytest.mark.parametrize("drift", [-5e-4, 0, 5e-4])
def test_a_drifting_clock_is_followed_through_jitter(drift):
    clock, rng = Clock(), np.random.default_rng(0)
    for now in np.arange(0, 600, 0.1):
        clock.observe(sent := 7e5 + now * (1 + drift), now + rng.exponential(0.02))
        assert now < 5 or sent + clock.offset == pytest.approx(now, abs=0.008)


def test_messages_that_waited_show_their_age_for_as_long_as_the_hub_is_behind():
    clock = Clock()
    clock.observe(100, 0)
    for now in range(3, 60):
        clock.observe(100 + now - 3, now)
        clock.hold()
    assert clock.offset == -100


def test_a_small_step_back_of_an_agents_clock_is_taken_in_within_seconds():
    clock = Clock()
    for now in range(23):
        clock.observe(now - 2 * (now >= 10), now)
    assert clock.offset == 2


def test_what_lay_in_an_old_connection_stays_old_among_the_new_ones_messages():
    link = Link("a", 0)
    link.take(batch(0, clock=100), 0)
    for message in (
        batch(900, clock=160),
        batch(4, clock=101),
        batch(904, clock=160),
        beat(clock=102),
        batch(8, clock=103),
    ):
        link.take(message, 60)
    assert (link.clock.offset, link.lost) == (-100, 896)


def test_loss_counts_gaps_and_kernel_drops_but_not_what_came_before_the_hub():
    link = Link("a", 0)
    for message in (beat(counters=Counters(kernel_drops=50)), batch(1000), batch(1010)):
        link.take(message, 0)
    link.take(beat(counters=Counters(kernel_drops=53)), 0)
    link.take(batch(0, boot=2), 0)
    assert (link.received, link.lost) == (12, 6 + 3)


def test_only_the_radios_restart_counts_where_the_agent_tells_it():
    link = Link("a", 0)
    link.take(beat(boot=1, radio_boot="x"), 0)
    link.take(beat(boot=2, radio_boot="x"), 1)
    assert not link.restarted
    link.take(beat(boot=2, radio_boot="y"), 2)
    assert link.restarted


def test_of_two_agents_with_one_name_the_newer_is_heard_until_it_falls_silent():
    link = Link("a", 0)
    assert [link.take(beat(boot), 0) for boot in (1, 2, 1, 2)] == [True, True, False, True]
    assert list(link.problems.recent(1)) == ["duplicate"]
    assert link.take(beat(1), OFFLINE_S)
    assert not link.problems.recent(RECENT_S)


def test_a_router_is_starting_ok_silent_or_offline():
    links, health, states = [Link(name, 0) for name in ("good", "deaf", "dead", "gone")], RouterHealth(), {}
    for now in range(31):
        for link in links[: 2 if now > 8 else None]:
            if link.name != "dead":
                link.take(beat(), now)
        if now >= 15:  # Until then nobody is at home, which is no fault.
            links[0].take(batch(80 * (now - 15), 80), now)
            links[0].frames += 20
            links[0].listed_frames += 20
            links[0].with_power += 80
        reports = health.report(links, now)
        states[now] = [report["state"] for report in reports.values()]
    assert states[1] == ["ok", "ok", "starting", "ok"]
    assert states[14] == states[16] == ["ok", "ok", "offline", "offline"]
    assert states[30] == ["ok", "silent", "offline", "offline"]
    assert (reports["good"]["rate"], reports["good"]["loss"]) == (20, 0)


def test_a_problem_is_logged_when_it_comes_and_goes(caplog):
    caplog.set_level(logging.INFO)
    log = ProblemLog()
    for problems in ({}, {"loss": "fix it"}, {"loss": "fix it"}, {}, {}):
        log.update({"problems": [], "routers": {"a": {"problems": as_problems(problems)}}})
    assert caplog.messages == ["router a: fix it", "router a: the problem `loss` has ended"]


def test_a_router_is_logged_as_back_only_if_it_has_connected(caplog):
    caplog.set_level(logging.INFO)
    log, offline = ProblemLog(), {"state": "offline", "problems": as_problems({"offline": "gone"})}
    log.update({"problems": [], "routers": {"a": offline, "removed": offline}})
    log.update({"problems": [], "routers": {"a": {"state": "ok", "problems": []}}})
    assert caplog.messages[2:] == ["router a: is back", "router removed: the problem `offline` has ended"]


@given(st.lists(st.integers(1, 60), min_size=1, max_size=8), st.integers(1, 300), st.integers(0, 99))
def test_shedding_is_fair_and_takes_the_oldest(counts, budget, seed):
    sender = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(counts)), counts))
    time = np.arange(len(sender), dtype=float)
    budget = max(budget, len(counts))
    keep = fair_share(sender, time, budget, {})
    kept = np.bincount(sender[keep], minlength=len(counts))
    assert min(budget - len(counts), len(sender)) <= keep.sum() <= budget
    for device, count in enumerate(counts):
        assert kept[device] in (count, kept.max())
        assert keep[sender == device][-kept[device] :].all() and kept[device]


def test_devices_take_turns_with_whole_frames_when_not_even_one_each_fits():
    sender, time = np.arange(100).repeat(40), np.tile(np.repeat([0.0, 0.1], 20), 100)
    served_at, turns = {}, []
    for now in range(20):
        keep = fair_share(sender, time, 410, served_at)
        assert (time[keep] == 0.1).all() and set(np.bincount(sender[keep])) <= {0, 20}
        served_at |= dict.fromkeys(sender[keep].tolist(), now)
        turns += set(sender[keep])
    assert np.bincount(turns).tolist() == [4] * 100


def test_at_a_low_rate_only_the_end_of_a_period_waits_and_is_pooled():
    windows, settings = Windows(rate_hz=0.01), FeatureSettings("rssi")
    tracemalloc.start()
    for now in range(900):  # The second window is due a tenth of a period early.
        windows.push(read_rssi(np.full(100, now / 10), np.zeros(100), np.zeros(100), settings))
        windows.close(now / 10)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    windows.push(read_rssi(np.array([90.0]), np.zeros(1), np.zeros(1), settings))
    assert np.ptp(windows.close(91)[1].time) == pytest.approx(LONGEST_S, abs=0.2)
    assert held < 1e6  # The whole period's readings take 4 MB.


def test_the_budget_finds_what_a_slow_computer_can_do_and_recovers():
    budget, seen = Budget(), []
    for _ in range(200):
        budget.spent(CYCLE_S * budget.datagrams / 1000)
        seen.append(budget.datagrams)
    assert MIN_DATAGRAMS < min(seen[5:]) < max(seen[5:]) <= 1100
    for _ in range(50):
        budget.spent(0)
    assert budget.datagrams == MAX_DATAGRAMS


def test_a_device_that_is_listed_anew_is_not_taken_to_be_at_rest_as_before():
    zeros, status = np.zeros(2, int), np.zeros((2, 1), np.uint8)
    datagrams = Datagrams(zeros, zeros, np.array([1, 2]), *[zeros] * 5, status, status, "4366c0", 80, "rssi")
    shedder, resting = Shedder(Ledger()), [SimpleNamespace(device=each, time=0.0, moving=0.0) for each in (1, 2)]
    shedder.note(resting, 0.0, behind=True, now=0.0)
    assert not shedder.shed([datagrams], 0.1)
    shedder.keep({1})
    assert [table.sender.tolist() for table in shedder.shed([datagrams], 0.1)] == [[2]]
