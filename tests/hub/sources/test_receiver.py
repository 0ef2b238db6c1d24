"""What a hub makes of good, bad and too many messages, on real sockets."""

import csv
import socket
import threading
import time
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from edge.agent.wire import MAX_MESSAGE_BYTES
from edge.csi.channels import chanspec
from edge.errors import InputError
from edge.hub.config.settings import Device, Settings
from edge.hub.daemon import Hub
from edge.hub.health.problems import Ledger
from edge.hub.outputs.listener import Listener
from edge.hub.sources import shedding
from edge.hub.sources.nexmon import receiver
from edge.locate import Localizer
from edge.locate.filter.belief import LONGEST_GAP_S
from tests.support.flat import PHONE, codes, message, running_hub
from tests.support.live import Feeder, Wire, stamped, steps_of
from tests.support.waiting import wait_for

pytestmark = pytest.mark.usefixtures("brisk")


def test_bad_messages_are_counted_and_dropped_while_positions_go_on(flat):
    with running_hub(flat.model) as (hub, seen), Feeder(hub.address, flat.steps) as feeder:
        with Wire("a", hub.address) as junk, Wire("a", hub.address) as giant:
            for bad in (b"", b"GET / HTTP/1.1", b"CSIL\x09" + bytes(40), bytes(MAX_MESSAGE_BYTES + 1)):
                junk.send_bytes(bad)
            giant.send_bytes(bytes(receiver.HANG_UP_BYTES + 1))  # Never read at all.
            health = seen.health(lambda health: health["dropped"]["oversized"] == 1)
            assert seen.health(lambda health: health["dropped"]["malformed"] == 3)
        assert "oversized" in codes(health)

        feeder.alter = lambda router, frame: frame[:, :-4] if router == "b" else frame
        health = seen.health(lambda health: health["dropped"]["not_understood"])
        assert "1038 bytes" in message(health["routers"]["b"], "not_understood")
        assert seen.fix(lambda fix: fix.routers == ("a", "c"))


def test_floods_of_routers_and_senders_leave_nothing_behind(flat):
    with running_hub(flat.model) as (hub, seen), Wire("a", hub.address) as wire:
        for number in range(200):
            wire.router = f"stranger {number}"
            wire.beat()
        wire.router = "a"
        for batch in range(20):
            wire.send(np.concatenate([stamped(flat.frame()[:1], 1000 + 100 * batch + k, k) for k in range(100)]))
        health = seen.health(lambda health: health["dropped"]["unlisted"] == 2000)
        assert health["dropped"]["unknown_router"] == 200
        assert health["unknown_routers"] == [f"stranger {number}" for number in range(receiver.MAX_UNKNOWN_ROUTERS)]
        assert "'stranger 0'" in message(health, "unknown_router")
        assert (list(health["routers"]), list(health["devices"]), seen.fixes) == (["a", "b", "c"], ["phone"], [])


def test_random_samples_never_give_a_position_that_is_not_finite(flat):
    rng = np.random.default_rng(1)

    def scramble(router, frame):
        frame[:, 18:] = rng.integers(0, 256, frame[:, 18:].shape)
        return frame

    with running_hub(flat.default_model) as (hub, seen), Feeder(hub.address, flat.steps, rate_hz=50) as feeder:
        feeder.alter = scramble
        seen.health(lambda health: health["fixes"] >= 4)
        feeder.alter = lambda router, frame: frame
        seen.fix()
        assert seen.health()["dropped"]["failure"] == 0
    assert all(-1 < fix.x < 9 and -1 < fix.y < 6 and 0 < fix.var_x < 99 for _, fix in seen.fixes)


def test_fixes_follow_frames_and_not_a_timer(flat):
    with running_hub(flat.model, rate_hz=0.01) as (hub, seen), Wire("a", hub.address) as wire:
        seen.health()
        sent_at = time.time()
        wire.send(stamped(flat.frame(), PHONE.mac, 1))
        wait_for(lambda: seen.fixes)  # A timer would take 100 s.
        wire.send(stamped(flat.frame(), PHONE.mac, 2))
        seen.health(lambda health: health["routers"]["a"]["rate"] > 0)
        seen.health()
    [(_, fix)] = seen.fixes
    assert sent_at - 0.01 <= fix.time <= time.time()


def test_old_frames_give_no_fix_and_an_alarm_unless_they_waited_for_the_hub_to_start(flat):
    size = len(flat.frame())
    with running_hub(flat.model, max_age_s=0.2) as (hub, seen), Wire("a", hub.address) as wire:
        wire.send(flat.frame(), age_s=1)
        assert "late" not in codes(seen.health(lambda health: health["dropped"]["late"] == size))
        time.sleep(0.4)
        wire.send(flat.frame(), age_s=0.3)
        health = seen.health(lambda health: health["dropped"]["late"] == 2 * size)
        assert ("late" in codes(health), health["fixes"]) == (True, 0)


def test_a_device_comes_home_in_the_zone_where_it_is_and_not_where_it_left(flat):
    spots = sorted((float(x), name) for name, x, _ in csv.reader((flat.survey / "points.csv").read_text().split()[1:]))
    west, east = (steps_of(flat.survey / name, flat.site) for _, name in (spots[0], spots[-1]))
    with running_hub(flat.default_model, away_after_s=0.5) as (hub, seen), Feeder(hub.address, west) as feeder:
        seen.fix(lambda fix: fix.zone == "west")
        feeder.muted.add(PHONE.mac)
        wait_for(lambda: seen.presence[-1] == ("phone", False, ""))
        time.sleep(LONGEST_GAP_S)
        feeder.steps, start = east, len(seen.presence)
        feeder.muted.clear()
        wait_for(lambda: seen.presence[start:])
    assert seen.presence[start] == ("phone", True, "east")


def test_jumps_of_the_hubs_and_the_agents_clocks_change_nothing(flat, monkeypatch):
    true_time = time.time
    with running_hub(flat.model) as (hub, seen), Feeder(hub.address, flat.steps, rate_hz=30) as feeder:
        seen.fix(lambda fix: len(fix.routers) == 3)
        for jump_s in (-1e8, 3e8):
            monkeypatch.setattr(time, "time", lambda jump_s=jump_s: true_time() + jump_s)
            feeder.wires["a"].skew_s += jump_s
            feeder.wires["b"].skew_s -= jump_s
            jumped_at = time.time()
            seen.fix(lambda fix, since=jumped_at: since < fix.time <= time.time() and len(fix.routers) == 3)
    assert all(home for _, home, _ in seen.presence)


def test_overload_sheds_the_chatty_device_and_says_so(flat, monkeypatch):
    monkeypatch.setattr(shedding, "MIN_DATAGRAMS", 32)
    monkeypatch.setattr(shedding, "MAX_DATAGRAMS", 32)
    chatty = Device("chatty", 7)
    with running_hub(flat.model, devices=(PHONE, chatty)) as (hub, seen), Wire("a", hub.address) as wire:
        burst = [stamped(flat.frame(), PHONE.mac, 0), *(stamped(flat.frame(), chatty.mac, k) for k in range(31))]
        wire.send(np.concatenate(burst), age_s=np.linspace(3.1, 0, 32).repeat(4))
        health = seen.health(lambda health: health["fixes"] >= 8)
    assert health["dropped"]["shed"] == 128 - 32
    assert "rate_hz" in message(health, "overload")
    assert {name for name, _ in seen.fixes} == {"phone", "chatty"}


def test_under_overload_a_device_at_rest_gives_way_first_and_health_says_so(flat, monkeypatch):
    walker, resting = Device("walker", 7), {router: steps[:1] for router, steps in flat.steps.items()}

    def alter(router, frame):
        """The phone's frames are all the first one."""
        own = frame.copy()
        if int.from_bytes(frame[0, 4:10].tobytes()) == PHONE.mac:
            own[:, 12:] = resting[router][0][:, 12:]
        return own

    with (
        running_hub(flat.default_model, devices=(PHONE, walker)) as (hub, seen),
        Feeder(hub.address, flat.steps, (PHONE.mac, walker.mac), alter=alter),
    ):
        seen.fix(lambda fix: fix.moving < 0.01)
        monkeypatch.setattr(shedding.Budget, "strained", True)
        assert "at rest" in message(seen.health(lambda health: "overload" in codes(health)), "overload")
        start = len(seen.fixes)
        wait_for(lambda: len(seen.fixes) > start + 40)
    names = Counter(name for name, _ in seen.fixes[start:])
    assert 0 < 3 * names["phone"] < names["walker"]


def test_a_backlog_behind_zeromqs_own_queue_is_read_in_the_same_turn(flat, monkeypatch):
    """Or a slow hub would read one queue's worth a turn, and every frame would reach it late."""
    monkeypatch.setattr(receiver, "REFILL_MS", 1000)
    taker = receiver.Receiver(Settings(listen="tcp://127.0.0.1:0"), Ledger())
    taker.expect(["a"], 0)
    with closing(taker), Wire("a", taker.address) as wire:
        wire.beat()
        wait_for(lambda: taker.receive() or taker.links["a"].heartbeat)
        for _ in range(receiver.QUEUED_MESSAGES):
            wire.send(flat.frame()[:1])
        time.sleep(0.3)
        threading.Timer(0.2, wire.send, [flat.frame()[:1]]).start()  # As if ZeroMQ's thread were slow to refill.
        taker.receive()
        assert taker.links["a"].received == receiver.QUEUED_MESSAGES + 1


def test_health_names_each_routers_fault(flat):
    def spoil(router, frame):
        if router == "a":
            frame[:, 14:16] = np.frombuffer(chanspec(36, 80).to_bytes(2, "little"), np.uint8)
        if router == "b":
            frame[:, 2:4] = 0x11  # The old header, without RSSI.
        if router == "c":
            frame = frame[:, : 18 + 4 * 64]
            frame[:, 14:16] = np.frombuffer(chanspec(157, 20).to_bytes(2, "little"), np.uint8)
            feeder.wires["c"].first += len(frame)
        return frame

    with running_hub(flat.model) as (hub, seen), Feeder(hub.address, flat.steps, rate_hz=50) as feeder:
        feeder.alter = spoil
        feeder.wires["a"].heartbeat = {"problems": ("the stock driver is loaded",)}
        wanted = {"a": {"wrong_channel", "agent"}, "b": {"no_rssi"}, "c": {"wrong_width", "loss"}}
        health = seen.health(lambda health: {name: codes(it) for name, it in health["routers"].items()} == wanted)
    assert "36/80, but the site is on 157/80" in message(health["routers"]["a"], "wrong_channel")
    assert health["routers"]["c"]["loss"] == pytest.approx(0.5, abs=0.1)
    assert {health["state"], *(router["state"] for router in health["routers"].values())} == {"degraded"}


def test_devices_that_fill_only_20_mhz_are_located_by_power_and_reported(flat):
    def narrowed(router, frame):
        frame[:, 18 + 4 * 64 :] = 0
        return frame

    with running_hub(flat.default_model) as (hub, seen), Feeder(hub.address, flat.steps, alter=narrowed) as feeder:
        assert "`address`" in message(seen.health(lambda health: "narrow" in codes(health)), "narrow")
        assert seen.fix()
        feeder.alter = lambda router, frame: frame
        seen.health(lambda health: "narrow" not in codes(health))


def test_a_failing_localizer_or_output_does_not_end_the_hub(flat, monkeypatch):
    class Broken(Listener):
        def on_fixes(self, fixes):
            raise KeyError("broken")

    with running_hub(flat.model, Broken()) as (hub, seen), Feeder(hub.address, flat.steps):
        with monkeypatch.context() as patch:
            patch.setattr(Localizer, "push", lambda *_: 1 / 0)
            assert "ZeroDivisionError" in message(seen.health(lambda health: "failure" in codes(health)), "failure")
        seen.fix()
        assert "Broken" in message(seen.health(lambda health: "output" in codes(health)), "output")


def test_listeners_overhear_every_sender_in_unix_time(flat):
    heard = []

    class Ear(Listener):
        def on_heard(self, rows):
            heard.append((rows.router, rows.time, rows.payloads, rows.sender))

    with running_hub(flat.model, Ear()) as (hub, _), Wire("b", hub.address, skew_s=-5e6) as wire:
        sent_at, frame = time.time(), stamped(flat.frame(), 0xFE_DC_BA_98_76_54, 5)
        wire.send(frame)
        [(router, times, payloads, senders)] = wait_for(lambda: heard)
    assert (router, set(senders)) == ("b", {0xFE_DC_BA_98_76_54})
    assert (payloads == frame).all()
    assert sent_at - 0.01 <= times.min() <= time.time()


def test_a_quiet_device_is_prompted(flat):
    with socket.socket(type=socket.SOCK_DGRAM) as phone:
        phone.bind(("127.0.0.1", 0))
        phone.settimeout(60)
        device = Device("phone", PHONE.mac, address=f"127.0.0.1:{phone.getsockname()[1]}")
        with running_hub(flat.model, devices=(device,), prompt_hz=20):
            assert {phone.recvfrom(999)[1][0] for _ in range(3)} == {"127.0.0.1"}


def test_a_port_in_use_is_named(flat):
    with running_hub(flat.model) as (hub, _), pytest.raises(InputError, match="stop the other hub"):
        Hub(Settings(listen=hub.address), flat.model)
