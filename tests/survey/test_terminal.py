import io
import shlex

import pytest

from edge.cli import main
from edge.csi import read_capture
from edge.site import open_survey, read_labels, read_site
from tests.support.flat import PHONE_FLAG
from tests.support.house import HOUSE, HOUSE_TOML
from tests.support.live import Feeder
from tests.support.waiting import free_port
from trainer.twin.survey import DEVICE

STRANGER = 0x02AABBCCDDEE


@pytest.fixture
def survey(site_file, flat, monkeypatch, capsys):
    """Runs the command on typed lines while two senders are heard. Returns its status, output and dialogue."""
    address = f"tcp://127.0.0.1:{free_port()}"
    monkeypatch.setattr("edge.survey.terminal.LISTEN_SHARE", 0.1)

    def run(lines, *flags):
        monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(lines) + "\n"))
        status = main(["survey", str(site_file), "--listen", address, "--seconds", "1", *flags])
        return status, *capsys.readouterr()

    with Feeder(address, flat.steps, (DEVICE, STRANGER), rate_hz=30):
        yield run


def test_a_survey_from_picking_the_device_to_the_fit_command(survey, site_file):
    lines = ["", "nonsense", "02-00-00-00-00-01", "", "2,5 1", "right 1", "", "walk 1", "remove p001", "list"]
    status, output, dialogue = survey(lines)
    assert status == 0
    assert "02:aa:bb:cc:dd:ee" in dialogue and "'nonsense' is not a MAC address" in dialogue
    assert "(3.5, 1): 3.5 m from the wall on its left and 1.0 m from the wall below it" in dialogue
    folder = site_file.with_name("survey")
    assert output.splitlines()[:2] == ["p002 (3.5, 1)", "walk1 walk"]
    assert shlex.split(output.splitlines()[2])[:4] == ["trainer", "fit", str(site_file), str(folder)]
    assert {sender for path in folder.glob("*/*.pcap") for sender in read_capture(path).sender} == {DEVICE}

    status, _, dialogue = survey(["redo p002", "up 1", "", "9 9", "left far", "fly", "redo p009", "quit", "walk"])
    assert status == 0
    for complaint in ("outside the outline", "'far' is not a number", "'fly' is not a command", "has no take 'p009'"):
        assert complaint in dialogue
    opened = open_survey(folder, read_site(site_file))
    assert ([take.name for take in opened.takes], opened.points) == (["p002", "walk1"], {"p002": (3.5, 2)})


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--device=a=02:00:00:00:00:01", "--device=b=02:00:00:00:00:02"], "like --carry a"),
        (["--seconds", "nan"], "--seconds: a take cannot last"),
        (["--out", __file__], "a file is in the way"),
        (["--carry", "a/b"], "--carry"),
    ],
)
def test_bad_flags_get_a_message(survey, flags, complaint):
    status, output, dialogue = survey([], *flags)
    assert (status, output) == (2, "") and complaint in dialogue


def test_a_building_is_surveyed_floor_by_floor(survey, site_file):
    site_file.write_text(HOUSE_TOML)
    status, output, dialogue = survey(["7 2", "", "floor uper", "floor Upper", "7 2", "2 2", "", "list"], PHONE_FLAG)
    assert status == 0 and "'uper' is no floor" in dialogue and "(7, 2) is outside the outline" in dialogue
    assert output.splitlines()[:2] == ["p001 (7, 2) on ground", "p002 (2, 2) on upper"]
    assert read_labels(site_file.with_name("survey") / "points.csv", HOUSE) == {"p001": (7, 2, 0), "p002": (2, 2, 1)}


def test_a_bare_direction_moves_one_metre(survey):
    _, _, dialogue = survey(["2 1", "right", "up"], PHONE_FLAG)
    assert "Stand at the *, (3, 2)" in dialogue and "not a number" not in dialogue


def test_a_site_of_one_floor_has_no_other_to_go_to(survey):
    assert "has only one floor" in survey(["floor upper"], PHONE_FLAG)[2]
