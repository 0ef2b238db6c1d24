"""The check of a new router, on real captures and on simulated faults."""

import io
import json
import re
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

from edge.cli import main
from edge.csi import Datagrams, pcap_header, pcap_records, read_capture
from edge.csi.datagrams import no_datagrams
from edge.router.check import SIDES, measure, side_offset_m
from edge.router.verdict import judge
from edge.site import parse_site
from tests.support.live import Feeder
from tests.support.radio import nexmon
from tests.support.radio.held import STOCK, Held
from tests.support.router.merlin import SITE
from tests.support.waiting import free_port

AT_5_GHZ, AT_2_GHZ = parse_site(SITE, "site"), parse_site(SITE.replace("157", "6").replace("80", "20"), "site")


def checked(held, site=AT_5_GHZ, **pose):
    poses = {name: measure(held.datagrams(side * side_offset_m(site), **pose)) for name, side in SIDES.items()}
    return judge(poses, site, "why")


def faults(report):
    return {finding["code"]: finding["text"] for finding in report["findings"] if finding["level"] != "ok"}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("site", [AT_5_GHZ, AT_2_GHZ], ids=lambda site: site.channel)
def test_a_sound_router_is_ready_whatever_its_cores_own_phases(site, seed):
    report = checked(Held(seed, site.bandwidth), site)
    assert not faults(report) and report["level"] == "ok" and "is ready" in report["verdict"]
    assert (report["poses"]["left"]["rate_hz"], report["poses"]["left"]["width_mhz"]) == (20, site.bandwidth)


def test_in_free_space_the_phases_turn_as_the_path_lengths_say():
    poses = checked(Held(echo_db=-80, hand_m=0))["poses"]
    nearer_m = np.hypot(1.5, 0.15) - np.hypot(1.5, 0.15 - 0.086) + np.hypot(1.5, 0.086) - 1.5
    for pose, core in (("left", 1), ("right", 0)):
        turn_deg = (poses[pose]["phase_deg"][core] - poses["front"]["phase_deg"][core]) % 360
        assert turn_deg == pytest.approx(360 * nearer_m * 5775e6 / 299_792_458, abs=2)


@pytest.mark.parametrize("order", list(permutations((1, 3, 0)))[1:], ids=str)
def test_any_other_order_of_antennas_is_named(order):
    found = faults(checked(Held(antennas=STOCK | dict(zip(order, (STOCK[1], STOCK[3], STOCK[0]), strict=True)))))
    if order == (0, 3, 1):
        assert list(found) == ["layout_mirrored"] and "attach it to a bug report" in found["layout_mirrored"]
    else:
        assert list(found) == ["layout_other"] and "cores {}, {} and {} from".format(*order) in found["layout_other"]


@pytest.mark.parametrize(
    ("held", "level", "code", "text"),
    [
        (Held(loss_db=(0, 17, 0, 0)), "warn", "loose", "the left antenna (core 1) seems loose"),
        (Held(loss_db=(30, 0, 0, 0)), "FAIL", "dead", "the right antenna (core 0) seems dead"),
        (Held(loss_db=(0, 0, 30, 0)), "FAIL", "dead", "cannot be reached"),
        (Held(loss_db=(17, 17, 0, 17)), "warn", "loose", "screw it tight"),
        (Held(loss_db=(30, 30, 30, 30)), "warn", "power", "faint"),
        (Held(noise_core=3, header="old"), "FAIL", "dead", "the middle antenna (core 3) gives only noise"),
        (Held(header="old"), "warn", "power", "reports no power"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_of_the_antennas_is_named(held, level, code, text):
    report = checked(held)
    assert report["level"] == level and text in faults(report)[code]
    assert faults(report).keys() <= {code, "layout_unchecked", *["power"] * (held.header == "old")}


def test_narrow_or_slow_frames_are_named_and_still_show_the_layout():
    found = faults(checked(Held(), width=20, seconds=10))
    assert found.keys() == {"frames", "width"}
    assert "2.0 frames a second" in found["frames"] and re.search("100% at 20 MHz.*Wi-Fi 6", found["width"])


def test_a_phone_that_is_waved_about_or_unheard_proves_nothing():
    held = Held(frames=2)
    waved = Datagrams.join([held.datagrams(right_m) for right_m in np.linspace(-0.5, 0.5, 10)])
    assert "unsteady" in faults(judge(dict.fromkeys(SIDES, measure(waved)), AT_5_GHZ, "why"))
    report = judge({"front": measure(no_datagrams())}, AT_5_GHZ, "why")
    assert report["level"] == "FAIL" and faults(report)["frames"].endswith("too few. why")


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    """Runs the command. Returns its exit status, its words and its saved report."""
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(SITE)

    def run(*words, site="site.toml"):
        status = main(["router", "check", site, "hall", "--report", "report.json", *map(str, words)])
        report = Path("report.json").exists() and json.loads(Path("report.json").read_text())
        return status, " ".join("".join(capsys.readouterr()).split()), report

    return run


@pytest.mark.parametrize(
    ("name", "status", "codes", "power_dbm"),
    [
        ("ac86u_80_ubi_4x1_routerA", 0, {"layout_unchecked"}, [-37, -32, -31, -34]),
        ("ac86u_80_ubi_4x1_routerB", 0, {"layout_unchecked"}, [-37, -34, -32, -38]),
        ("ac86u_80_ubi_4x4_static", 0, {"layout_unchecked"}, [-57, -52, -48, -49]),
        ("relaid_ac86u_80_rssi_4x1", 0, {"layout_unchecked"}, [-57, -52, -48, -49]),
        ("ac86u_40_ubi_4x4", 1, {"channel", "layout_unchecked"}, [-53, -48, -45, -48]),
        ("ac86u_80_ubi_tof_mixed", 1, {"missing", "layout_unchecked"}, [-48, -50, -46, -48]),
        ("ac86u_80_old_20in80", 1, {"channel", "missing", "power", "layout_unchecked"}, [None] * 4),
        ("pi_80_rssi_blockack", 1, {"channel", "chip", "missing", "layout_unchecked"}, [-59, None, None, None]),
    ],
)
def test_real_captures(check, shared, name, status, codes, power_dbm):
    found, said, report = check("--captures", shared / f"captures/{name}.pcap")
    assert (found, faults(report).keys(), report["poses"]["front"]["power_dbm"]) == (status, codes, power_dbm)
    assert said.endswith(report["verdict"])


@pytest.mark.parametrize("name", ["ac86u_80_ubi_4x1_routerA", "ac86u_80_ubi_4x1_routerB", "ac86u_80_ubi_4x4_static"])
def test_a_real_sender_that_never_moved_is_steady_and_shows_no_layout(shared, name):
    datagrams = read_capture(shared / f"captures/{name}.pcap")
    thirds = np.array_split(np.arange(len(datagrams.time)), 3)
    poses = {pose: measure(datagrams[rows]) for pose, rows in zip(SIDES, thirds, strict=True)}
    assert list(faults(judge(poses, AT_5_GHZ, "why"))) == ["layout_unclear"]


def test_three_captures_give_a_report_with_no_address_or_name(check):
    held = Held()
    for pose, side in SIDES.items():
        payloads = [*held.payloads(side * 0.15), nexmon.payload(sender=nexmon.DEVICE + 1)]
        times = nexmon.START + np.arange(len(payloads)) * 0.01
        Path(pose).write_bytes(pcap_header() + pcap_records(nexmon.stacked(payloads), times))
    status, said, report = check("--captures", *SIDES)
    assert status == 0 and "follow the stock layout" in said and report["poses"]["front"]["frames"] == 20
    text = Path("report.json").read_text()
    assert len(text) < 4000 and not re.search(rf"\w\w:\w\w|\d+\.\d+\.\d+\.\d|{nexmon.DEVICE}|hall|home", text)
    status, said, _ = check("--captures", *SIDES, "--device", "tag=02:00:00:00:00:09")
    assert status == 1 and "Wi-Fi 6" in said


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--captures site.toml site.toml", "give one from the front, or three"),
        ("--captures site.toml", "site.toml: "),
        ("--seconds 0", "cannot last 0 s"),
        ("--seconds nan", "cannot last nan s"),
        ("--captures a --carry tag", "say which device you hold"),
        ("--report absent/report.json", "does not exist"),
    ],
)
def test_bad_input_is_named(check, words, message):
    status, said, report = check(*words.split())
    assert status == 2 and message in said and not report


@pytest.mark.parametrize("words", [("site.toml", "--config", "hub.toml"), (".", "--insecure")], ids=["file", "folder"])
def test_live_from_a_terminal(check, monkeypatch, words):
    held, address = Held(), f"tcp://127.0.0.1:{free_port()}"
    poses = [np.split(nexmon.stacked(held.payloads(side * 0.15)), held.frames) for side in SIDES.values()]
    Path("hub.toml").write_text("max_age_s = 20")

    class Holder(io.StringIO):
        def readline(self):
            feeder.steps["hall"] = poses.pop(0)
            return "\n"

    monkeypatch.setattr("sys.stdin", Holder())
    with Feeder(address, {"hall": poses[0]}, rate_hz=50) as feeder:
        flags = "--listen", address, "--device", "phone=02:00:00:00:00:01", "--seconds", 2
        status, said, report = check(*flags, *words[1:], site=words[0])
    assert status == 0 and "15 cm to your left" in said and "layout" in [it["code"] for it in report["findings"]]
    assert sorted(path.name for path in Path().iterdir()) == ["hub.toml", "report.json", "site.toml"]


def test_sound_antennas_are_said_to_be_judged_by_their_best_pose():
    [power] = [finding["text"] for finding in checked(Held())["findings"] if finding["code"] == "power"]
    assert "in at least one pose, each is less than 12 dB below the strongest" in power
