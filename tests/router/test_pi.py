"""A Raspberry Pi as a collector: its bundle under stand-ins for its commands, and its one antenna beside routers."""

import base64
import itertools
import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edge.cli import main
from edge.csi import FeatureSettings, assemble_frames, read_capture
from edge.hub.sources.nexmon.keys import add_key
from edge.router import remote
from edge.router.bundle import Collector, make_bundle, read_bundle
from edge.router.check import SIDES, measure
from edge.router.verdict import judge
from edge.site import open_take, parse_site, site_to_toml
from tests.support.flat import CHEAP_FIT, codes, running_hub
from tests.support.hub.systemd import exposure
from tests.support.live import Feeder
from tests.support.locate.scoring import still_rmse
from tests.support.radio.nexmon import DEVICE, payload, stacked
from tests.support.router.collector import Sink
from tests.support.router.merlin import SITE as OF_ROUTERS
from tests.support.router.merlin import Merlin
from tests.support.router.pi import WIFI, Pi, as_pi, pi_payloads
from tests.support.waiting import wait_for
from trainer.twin import simulate_survey

SITE = OF_ROUTERS.replace('"hall" }', '"hall", antennas = [[0, 0, 0]] }')


def bundle(site=SITE):
    return make_bundle(parse_site(site, "site"), Collector("hall", "tcp://127.0.0.1:1", None), {})


@pytest.fixture
def pi(tmp_path):
    return Pi(tmp_path / "pi")


def test_from_the_plan_to_datagrams_at_the_hub_and_back(pi, tmp_path, monkeypatch):
    """The scripts are those that `install`, `status` and `uninstall` send through ssh."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PIP_NO_INDEX", "1")  # The Pi's bundle needs no wheel.
    Path("site.toml").write_text(SITE)
    add_key("keys", "hall")
    with Sink(keys="keys") as sink:
        flags = f"--hub {sink.address} --out hall.tar.gz --device 02:00:00:00:00:01 --country de --frames data"
        assert main(f"router bundle site.toml hall {flags}".split()) == 0
        for _ in range(2):
            done = pi.shell("-c", remote._INSTALL, input=read_bundle(Path("hall.tar.gz")))
            assert (done.returncode, done.stderr) == (0, b"")
        assert "systemctl -q enable csiloc-agent.service\nsystemctl restart" in pi.get("calls")
        assert (pi.installed / "router.secret").stat().st_mode & 0o077 == 0
        with pi.service():
            assert (pi.get("collect"), pi.get("monitor")) == ("01", "1") and "iw reg set DE" in pi.get("calls")
            assert base64.b64decode(pi.get("params"))[:14] == bytes.fromhex("9be2 01 11 01 88 0100 020000000001")
            sink.beat(lambda heartbeat: heartbeat.radio_boot and not heartbeat.problems)
            sent = stacked([payload(chip="43455c0", sender=sender) for sender in (0xEE, DEVICE)])
            wait_for(lambda: pi.hear(sent, time.time()) or sink.read().count)
            assert set(sink.payloads) == {sent[1].tobytes()} and sink.owners == {"hall"}
            wait_for(lambda: b"collecting from 1 of 1" in pi.shell("-c", remote._STATUS).stdout)

            pi.set(chanspec="0x1001, 1")  # As after a scan.
            assert b"the radio is on 1, not 157/80" in pi.shell("-c", remote._STATUS).stdout
            pi.tick()
            assert pi.get("chanspec") == "0xe29b, 157/80"
        assert (pi.get("collect"), pi.get("monitor")) == ("00", "0")
    assert pi.shell("-c", remote._UNINSTALL).returncode == 0
    assert not pi.installed.exists() and not pi.unit.exists()
    assert b"not installed" in pi.shell("-c", remote._STATUS).stdout


def test_the_stock_firmware_is_named_as_the_problem(pi):
    pi.set(firmware="stock")
    assert pi.install(bundle()).returncode == 0
    with pi.service():
        assert "install nexmon_csi's firmware" in (pi.state / "problem").read_text()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda pi: (pi.root / "usr/bin/nexutil").unlink(), "make install USE_VENDOR_CMD=1"),
        (lambda pi: (pi.root / "usr/bin/python3").unlink(), "sudo apt install python3-zmq"),
        (lambda pi: pi.set(addresses=WIFI), "connect it by cable"),
        (lambda pi: pi.set(sudo="asks"), "sudo sh csiloc/csiloc.sh install"),
        (lambda pi: shutil.rmtree(pi.root / "run/systemd"), "this bundle is for a Raspberry Pi"),
    ],
)
def test_an_unfit_pi_is_left_as_it_is(pi, spoil, message):
    spoil(pi)
    done = pi.install(bundle())
    assert done.returncode == 2 and message in done.stderr
    assert not pi.installed.exists() and not pi.unit.exists() and not pi.get("calls")


def test_a_routers_bundle_and_files_are_refused_for_a_pi(tmp_path):
    with Merlin(tmp_path / "router") as router:
        (router.root / "proc/cpuinfo").write_text("Model : Raspberry Pi 4 Model B Rev 1.5\n")
        assert "give hall antennas = [[0, 0, 0]]" in router.try_install().stderr
    (tmp_path / "hall.tar.gz").write_bytes(bundle())
    with pytest.raises(ValueError, match="leave out --driver"):
        read_bundle(tmp_path / "hall.tar.gz", {"dhd.ko": b""})


def test_systemd_accepts_the_unit(pi):
    assert pi.install(bundle()).returncode == 0
    assert exposure(pi.unit) < 4


def test_the_check_passes_a_real_pi_that_the_plan_has(shared):
    poses = dict.fromkeys(SIDES, measure(read_capture(shared / "captures/pi_20_rssi.pcap")))
    channel, bandwidth = poses["front"].channel.split("/")
    of_pi, of_routers = (
        parse_site(text.replace("157", channel).replace("80", bandwidth), "site") for text in (SITE, OF_ROUTERS)
    )
    report = judge(poses, of_pi, "why")
    assert report["level"] == "ok" and report["antennas"] == [{"core": 0, "name": "only"}]
    assert "give it antennas = [[0, 0, 0]]" in str(judge(poses, of_routers, "why")["findings"])


def test_a_pi_beside_routers_is_fitted_and_healthy(flat, tmp_path, trainer, caplog):
    a, b, c = flat.site.routers
    site, model = (
        replace(flat.site, routers=(a, replace(b, antennas=((0, 0, 0),), yaw=None), c)),
        tmp_path / "model.onnx",
    )
    (tmp_path / "site.toml").write_text(site_to_toml(site))
    survey, later = tmp_path / "survey", tmp_path / "later"
    simulate_survey(flat.site, survey, 12, walk_s=4, held_out=later, tests=30, track_s=1)
    as_pi(tmp_path, "b")
    readings = open_take(survey / "walk", site).readings(FeatureSettings())
    assert (readings.taps[readings.router == 1].any(2) == [True, False, False, False]).all()
    assert trainer("fit", tmp_path / "site.toml", survey, "--out", model, *CHEAP_FIT)[0] == 0
    assert not [message for message in caplog.messages if "router b" in message or "b.pcap" in message]
    assert still_rmse(model, later) < 1.8  # The middle of the flat is 2.7 m off.

    frames = assemble_frames(read_capture(flat.walk / "b.pcap"))
    steps = flat.steps | {"b": list(pi_payloads(frames[frames.sender == DEVICE])[:, None])}
    with running_hub(model) as (hub, recorder), Feeder(hub.address, steps) as feeder:
        recorder.health(lambda health: all(it["state"] == "ok" and it["heard"] for it in health["routers"].values()))
        feeder.muted |= {"a", "c"}
        recorder.health(lambda health: health["routers"]["a"]["state"] == "offline")
        assert np.isfinite(recorder.fix().x)
        boots, beat = map(str, itertools.count()), feeder.wires["b"].heartbeat
        wait_for(lambda: beat.update(radio_boot=next(boots)) or "router b: has restarted" in caplog.text)
        recorder.fix()
        assert "stale_phases" not in codes(recorder.health()["routers"]["b"])
