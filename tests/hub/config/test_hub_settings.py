"""The hub's settings file: what it means, in any ordinary form, and what is wrong with it."""

import codecs
import contextlib
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.errors import InputError
from edge.hub.config.settings import (
    MAX_DEVICES,
    PASSWORD_VARIABLE,
    Address,
    Device,
    Settings,
    parse_address,
    read_settings,
)

TEXT = """format = 1
listen = "tcp://localhost:6000"
keys = "keys"
rate_hz = 2.5
web = 8080

[mqtt]
url = "mqtt://[::1]"
home_assistant = true

[[device]]
name = "Zoë"
mac = "02-1A-2B-3C-4D-5E"
position = [1.5, 2]
"""


def read(tmp_path, content):
    (tmp_path / "hub.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_settings(tmp_path / "hub.toml")


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        "Hub settings\n" + TEXT.replace("rate_hz", "Rate-Hz").replace("true", "TRUE"),
        TEXT.replace("2.5", "2,5").replace("[1.5, 2]", "[1,5; 2]"),
    ],
    ids=["plain", "windows", "utf-16", "code page", "title and case", "decimal commas"],
)
def test_ordinary_forms_mean_the_same(tmp_path, content):
    settings = read(tmp_path, content)
    assert (settings.listen, settings.keys, settings.rate_hz) == ("tcp://127.0.0.1:6000", tmp_path / "keys", 2.5)
    assert (settings.web, settings.mqtt.address) == (("127.0.0.1", 8080), ("::1", 1883))
    assert (settings.mqtt.home_assistant, settings.mqtt.omlox) == ("homeassistant", None)
    assert settings.devices == (Device("Zoë", 0x021A2B3C4D5E, position=(1.5, 2)),)


def test_without_a_file_there_is_no_broker_and_only_loopback():
    assert read_settings(None) == Settings()
    assert (Settings().mqtt, Settings().listen[:16]) == (None, "tcp://127.0.0.1:")


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("format = 2\nnew_key = 1", "upgrade csiloc"),
        ("rate_hx = 5", "did you mean 'rate_hz'?"),
        ("rate_hz = 0", "rate_hz: 0 is out of range"),
        ("insecure = 'perhaps'", "neither true nor false"),
        ("web = 'here:99999'", "web: 'here:99999' is not an address"),
        ("keys = [1]", "keys: [1] is not text"),
        ("[mqtt]\nusername = 'hub'", "[mqtt]: url is missing"),
        ("[mqtt]\nurl = 'mqtt://h'\npassword = 'sesame'", "line 3: holds a password"),
        ("[mqtt]\nurl = 'mqtts://hub:sesame@h'", "holds a password"),
        ("mqtt = 'mqtts://hub:sesame@h'", "[mqtt]"),
        ("[mqtt]\nurl = 'mqtt://h'\npassword = sesame", "password_file"),
        ("[mqtt]\nurl = 'mqtt://h'\nca_file = 'hub.toml'", "write mqtts://"),
        ("[mqtt]\nurl = 'mqtts://h'\nca_file = 'none.pem'", "there is no file"),
        ("[mqtt]\nurl = 'mqtt://h'\nomlox = 'a/#'", "cannot start a topic"),
        ("[[device]]\nname = 'a'", "device 1: mac is missing"),
        ("[[device]]\nname = 'a'\nmac = '02:00'", "device 1: mac: '02:00' is not a MAC address"),
        ("[[device]]\nname = 'a'\nmac = '020000000001'\naddress = 'phone'", "is not an IP address"),
        ("device = [{name = 'a', mac = '020000000001'}, {name = 'A', mac = '020000000002'}]", "two devices are named"),
        (
            "".join(f"[[device]]\nname = 'd{k}'\nmac = '{k:012}'\n" for k in range(MAX_DEVICES + 1)),
            "more than the limit",
        ),
    ],
    ids=lambda value: value[:24],
)
def test_mistakes_are_named_with_their_remedy(tmp_path, content, said):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, content)
    assert said in str(refusal.value)
    assert "hub.toml" in str(refusal.value)
    assert "sesame" not in str(refusal.value)


def test_the_password_comes_from_its_file_or_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "from the environment")
    assert read_settings(None, "mqtts://hub@broker").mqtt.password == "from the environment"
    (tmp_path / "secret").write_bytes(b"from a file\r\n")
    mqtt = read(tmp_path, "[mqtt]\nurl = 'mqtts://b'\nusername = 'hub'\npassword_file = 'secret'").mqtt
    assert (mqtt.password, mqtt.tls, mqtt.address.port) == ("from a file", True, 8883)


def test_only_loopback_addresses_count_as_loopback():
    local, open_ = (
        ["80", ":80", "localhost:80", "127.1.2.3:80", "[::1]:80"],
        ["*:80", "0.0.0.0:80", "[::]:80", "eth0:80"],
    )
    assert [parse_address(text).loopback for text in local + open_] == [True] * 5 + [False] * 4
    assert not Address("127.0.0.1.example", 80).loopback


@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.text(st.sampled_from("[]{}=\"'.,:@/#\n 0a-\\"), max_size=6))
def test_a_damaged_file_is_read_or_refused(tmp_path, at, cut, put):
    with contextlib.suppress(InputError):
        assert 0 < read(tmp_path, TEXT[:at] + put + TEXT[at + cut :]).rate_hz <= 100


def test_the_manuals_example_is_valid(tmp_path):
    example = re.search("```toml\n(.*?)```", (Path(__file__).parents[3] / "docs" / "hub.md").read_text(), re.S)[1]
    for name in ("broker.crt", "mqtt.password"):
        (tmp_path / name).write_text("x")
    assert len(read(tmp_path, example).devices) == 2
