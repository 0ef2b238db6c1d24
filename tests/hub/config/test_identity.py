"""A device is known by its MAC or by an id, and an `irk:` id is a secret."""

import json
import random

import pytest

from edge.cli import main as csiloc
from edge.csi.mac import format_mac, identify, parse_identity
from edge.errors import InputError
from edge.hub.config.choices import Choices
from edge.hub.config.settings import Settings, parse_device, read_settings
from edge.hub.config.state import StateFile
from edge.site import Router, Site, open_take

SECRET = "3f2a9c0b7d6e5f4a3b2c1d0e9f8a7b6c"


def test_every_form_of_an_identity_gives_its_key_again():
    rng, keys = random.Random(0), set()
    for number in range(300):
        id = rng.choice(["phone:", "irk:", "iBeacon:", "a=b ", "Zoë "]) + f"{number:03}{rng.getrandbits(116):029x}"
        identity = parse_identity(f"id:{id}")
        assert 1 << 48 <= identity.key < 1 << 63
        assert parse_identity(str(identity)) == identity
        assert parse_identity(format_mac(identity.key)).key == identify(id.upper()).key == identity.key
        keys.add(identity.key)
    assert len(keys) == 300


def test_an_id_that_is_a_mac_is_that_mac():
    assert parse_identity("id:AABBCCDDEE01") == parse_identity("aa:bb:cc:dd:ee:01") == (0xAABBCCDDEE01, "")


def test_the_flag_and_the_file_name_the_same_device(tmp_path):
    (file := tmp_path / "hub.toml").write_text('espresense = true\n[[device]]\nname = "a=b"\nid = "watch:x=1"\n')
    settings = read_settings(file)
    assert settings.from_nodes and settings.devices == (parse_device("a=b=id:watch:x=1"),)
    assert (settings.devices[0].name, settings.devices[0].id) == ("a=b", "watch:x=1")


def test_a_secret_is_not_stored_and_its_device_is_found_after_a_restart(tmp_path):
    path = tmp_path / "state.json"
    choices = Choices(Settings(), StateFile(path))
    choices.add_device("phone", f"id:irk:{SECRET}")
    choices.change_device("phone", "Ann's phone", None, 60.0)
    (device,) = Choices(Settings(), StateFile(path)).settings.devices
    assert (device.name, device.mac, device.away_after_s) == ("Ann's phone", identify(f"irk:{SECRET}").key, 60)
    assert SECRET[:6] not in path.read_text() + repr(choices.settings)
    choices.remove_device("Ann's phone")
    assert json.loads(path.read_text())["details"] == {}


@pytest.mark.parametrize(
    "text",
    [
        f'[[device]]\nname = "a"\nid = irk:{SECRET}',
        f'[[device]]\nname = "a"\nmac = "x irk:{SECRET}"',
        f'[[device]]\nname = "a"\nid = ["irk:{SECRET}"]',
        f'[[device]]\nname = "a"\nid = "irk:{SECRET}"\nmac = "02:00:00:00:00:01"',
        f'[[device]]\nname = "a"\nid = "irk:{SECRET}"\n[[device]]\nname = "b"\nid = "IRK:{SECRET}"',
    ],
)
def test_no_refusal_quotes_a_secret(tmp_path, text):
    (file := tmp_path / "hub.toml").write_text(text)
    with pytest.raises(InputError) as refusal:
        read_settings(file)
    assert SECRET[:6] not in str(refusal.value)


def test_a_mistyped_flag_is_not_echoed_with_its_secret(capsys):
    with pytest.raises(SystemExit):
        csiloc(["hub", "model.onnx", "--devise", f"phone=id:irk:{SECRET}"])
    assert "--devise phone=id:irk:3f2a...\n" in capsys.readouterr().err


@pytest.mark.parametrize("id", ["Watch:Ann", f"irk:{SECRET}"])
def test_a_table_may_name_its_devices_by_their_ids(tmp_path, id):
    rows = [f"{second},a,-60,{device}\n" for second, device in enumerate([id, "tile:1", "tile:1"])]
    (tmp_path / "rssi.csv").write_text("time,router,rssi,device\n" + "".join(rows))
    take = open_take(tmp_path, Site("den", ((0, 0), (1, 0), (1, 1)), (Router("a"),)), identify(id.lower()).key)
    assert (take.routers, take.span) == (("a",), (0, 0)) and SECRET[:6] not in take.device
