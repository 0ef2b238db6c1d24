"""Prompts go only to sockets of the test's own."""

import math
import socket
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edge.errors import InputError
from edge.hub.config.addresses import parse_device_address
from edge.hub.sources.nexmon.prompt import DISCARD_PORT, Prompter
from tests.support.flat import PHONE, SITE, running_hub
from tests.support.router.collector import own_network
from tests.support.waiting import DEADLINE_S

ECHO_REQUEST, ECHO_REPLY = 8, 0


class Device(socket.socket):
    def __init__(self, port=0):
        super().__init__(socket.AF_INET, socket.SOCK_DGRAM)
        self.bind(("127.0.0.1", port))
        self.address = f"127.0.0.1:{self.getsockname()[1]}"

    def prompts(self):
        count = 0
        with suppress(BlockingIOError):
            while self.recv(100, socket.MSG_DONTWAIT):
                count += 1
        return count


def test_devices_take_turns_at_the_rate():
    with Device() as one, Device() as two, closing(Prompter([one.address, two.address, one.address], 2)) as prompter:
        heard = []
        for now in 100 + np.arange(80) / 8:
            prompter.tick(now)
            heard.append((one.prompts(), two.prompts()))
            assert prompter.due() > now
        assert heard == [(1, 0), (0, 0), (0, 1), (0, 0)] * 20


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_step_of_the_clock_gives_neither_a_burst_nor_a_silence(step_s):
    with Device() as device, closing(Prompter([device.address], 1)) as prompter:
        for now in (0, step_s, step_s + 0.5, step_s + 1):
            prompter.tick(now)
        assert device.prompts() == 3


def test_with_nobody_to_prompt_nothing_is_ever_due():
    assert Prompter([], 2).due() == math.inf


def test_an_address_without_a_port_is_pinged_or_else_sent_a_datagram(caplog):
    with own_network(), Device(DISCARD_PORT) as device:
        with closing(Prompter(["127.0.0.1"], 1)) as prompter:
            prompter.tick(0)
        assert device.prompts() == 1 and "may not ping" in caplog.text
        Path("/proc/sys/net/ipv4/ping_group_range").write_text("0 0")  # Of this namespace only.
        watcher = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
        with watcher, closing(Prompter(["127.0.0.1"], 1)) as prompter:
            watcher.settimeout(DEADLINE_S)
            prompter.tick(0)
            messages = [watcher.recv(2000)[20:] for _ in range(2)]
            assert [(it[0], len(it) - 8) for it in messages] == [(ECHO_REQUEST, 1200), (ECHO_REPLY, 1200)]


def test_the_hub_prompts_a_device_that_has_an_address(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    with Device() as device:
        device.settimeout(DEADLINE_S)
        with running_hub(tmp_path / "site.toml", devices=(replace(PHONE, address=device.address),), prompt_hz=20):
            assert [len(device.recv(2000)) for _ in range(3)] == [1200] * 3


def test_only_one_devices_numeric_address_is_taken():
    assert [parse_device_address(text) for text in ("127.0.0.1", "::1", "[::1]:7")] == [
        ("127.0.0.1", None),
        ("::1", None),
        ("::1", 7),
    ]
    for text in ("phone.lan", "", "127.0.0.1:0", "127.0.0.1:x", "0.0.0.0", "224.0.0.1", "255.255.255.255", "ff02::1"):
        with pytest.raises(InputError, match="address"):
            parse_device_address(text)
