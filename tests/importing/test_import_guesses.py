"""What `trainer import` guesses of columns, values and floors, what it says of that, and the flags that overrule it."""

import json

import numpy as np
import pytest

from edge.csi.readings import FeatureSettings
from edge.site import read_site
from tests.importing.test_import_espresense import CONFIG
from tests.importing.test_import_tables import SPOTS, assert_true_to, imported, rssi_at, warnings, write
from trainer.cli import importing, main
from trainer.importing.columns import ROLES

WIDE = [[*xy, *rssi_at(xy)] for xy in SPOTS]
LONG = [[*xy, f"net-{router}", rssi] for xy in SPOTS for router, rssi in enumerate(rssi_at(xy))]
TWO = """
floors:
  - {id: up, name: Up, bounds: [[0, 0, 3], [8, 5, 5.6]], rooms: [{name: Den, points: [[0, 0], [8, 0], [8, 5]]}]}
  - {id: low, name: Low, bounds: [[0, 0, 0], [8, 5, 2.8]], rooms: [{name: Hall, points: [[0, 0], [8, 0], [8, 5]]}]}
nodes:
  - {name: a, point: [6, 1, 1], floors: [low]}
"""


def configured(tmp_path, text, *flags):
    (tmp_path / "c.yaml").write_text(text)
    assert main(["import", str(tmp_path / "c.yaml"), "--out", str(tmp_path / "o"), *flags]) == 0
    return read_site(tmp_path / "o/site.toml")


def test_the_shared_cases(shared, tmp_path, caplog):
    for name, expected in json.loads((shared / "inputs/imports/expected.json").read_text()).items():
        caplog.clear()
        assert main(["import", str(shared / "inputs/imports" / name), "--out", str(tmp_path / name)]) == 0, name
        warned, site = bool(warnings(caplog)), read_site(tmp_path / name / "site.toml")
        found = {
            "floors": len(site.storeys),
            "routers": len(site.routers) if isinstance(expected.get("routers"), int) else sorted(site.router_names),
            "takes": len(list((tmp_path / name).glob("survey/*/rssi.csv"))),
            "on": {router.name: router.floor for router in site.routers},
            "rise": np.ptp(site.elevations),
            "warns": warned,
        }
        for key, value in expected.items():
            assert found[key] == (sorted(value) if isinstance(value, list) else value), (name, key)


@pytest.mark.parametrize(
    "heading",
    [
        "X,Y,SSID,RSSI",
        "x,y,network,Signal (dBm)",
        "PosX,PosY,bssid,Power",
        "true_x,true_y,Beacon Name,rssi_value",
        "Location X (m),Location Y (m),MAC Address,value",
        "x,y,ap,level",
    ],
)
def test_long_tables_under_many_headings(tmp_path, heading):
    site, survey = imported(tmp_path, heading.split(","), LONG)
    assert site.router_names == ("net-0", "net-1", "net-2")
    assert_true_to(survey, SPOTS)


def test_access_points_of_one_network_stay_apart(tmp_path):
    rows = [[x, y, "home", f"02:00:00:00:00:0{name[-1]}", rssi, -92, 6] for x, y, name, rssi in LONG]
    site, survey = imported(tmp_path, ["x", "y", "SSID", "MAC", "Power", "Noise level", "Channel"], rows)
    assert len(site.routers) == 3
    assert_true_to(survey, SPOTS)


@pytest.mark.parametrize(
    "names", ["Ground Floor,Level 2,Long hall", "Noise lab,X-ray,Power room", "level,piano,sensor"]
)
def test_no_receiver_is_dropped_for_its_name_and_no_sensor_becomes_one(tmp_path, names):
    rows = [[*row, -95, -45, -30, "02:00:00:00:00:01", k % 4] for k, row in enumerate(WIDE)]
    site, survey = imported(
        tmp_path, ["x", "y", *names.split(","), "Noise floor", "mag_z", "Yaw (deg)", "mac", "scan"], rows
    )
    assert site.router_names == tuple(names.split(","))
    assert_true_to(survey, SPOTS)


def test_a_lone_receivers_scans_are_not_taken_for_routers(tmp_path):
    rows = [[*xy, scan, side, -50 - scan] for xy in SPOTS for scan, side in enumerate("NESW")]
    assert len(imported(tmp_path, ["x", "y", "scan", "orientation", "RSSI"], rows)[0].routers) == 1


@pytest.mark.parametrize("time", ["4/05/2021 9:15", "morning", "1.79E+09", ""])
def test_times_that_are_not_understood_lose_nothing(tmp_path, capsys, time):
    assert_true_to(imported(tmp_path, ["x", "y", "a", "b", "c", "Time"], [[*row, time] for row in WIDE])[1], SPOTS)
    assert "not needed" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("x,y,a,b,c", [[*row[:2], *(-rssi for rssi in row[2:])] for row in WIDE]),
        ("x,y,RSSI a,RSSI b,RSSI c,humidity", [[*row[:2], *(-rssi for rssi in row[2:]), 55] for row in WIDE]),
        ("x,y,ap,rssi", [[*row[:3], -row[3]] for row in LONG]),
        ("x,y,ap,Signal", [[*row[:3], f"{2 * (row[3] + 100)}%"] for row in LONG if row[3] <= -50]),
    ],
)
def test_rssi_without_its_sign_or_in_percent(tmp_path, caplog, heading, rows):
    _, survey = imported(tmp_path, heading.split(","), rows)
    read = np.concatenate([take.readings(FeatureSettings("rssi")).power_dbm[:, 0] for take in survey.takes])
    assert read.tolist() == [row[3] for row in LONG if row[3] <= -50 or "Signal" not in heading]
    assert "give --scale" in warnings(caplog)[0]


@pytest.mark.parametrize(("flags", "routers"), [([], 3), (["--no-reading", "none"], 4), (["--no-reading", "-110"], 3)])
def test_a_filler_is_found_although_a_real_reading_is_lower(tmp_path, flags, routers):
    rows = [[*row, -110] for row in WIDE] + [[*SPOTS[0], -113, -110, -110, -110]]
    site, survey = imported(tmp_path, ["x", "y", "a", "b", "c", "d"], rows, *flags)
    assert len(site.routers) == routers
    assert survey.takes[0].readings(FeatureSettings("rssi")).power_dbm[:, 0].min() == -113


@pytest.mark.parametrize(
    ("heading", "values", "flags", "elevations"),
    [
        ("Altitude (m)", (1.1, 4.6), [], (0, 3.5)),
        ("FloorLevel", (1, 0), [], (0, 3.1)),
        ("Etage", ("1. OG", "EG", "1. UG"), [], (0, 3.1, 6.2)),
        ("z", (0, 1, 2), [], (0, 3.1, 6.2)),
        ("z", (0, 1, 2), ["--column", "z="], (0,)),
        ("z", (0.8, 1.5), [], (0,)),
        ("deck", ("A", "B"), ["--column", "floor=deck", "--floor", "a=4", "--floor", "B=0"], (0, 4)),
        ("floor", (0, 1, "roof"), ["--ignore", "ro*"], (0, 3.1)),
    ],
)
def test_floors_and_their_elevations(tmp_path, heading, values, flags, elevations):
    rows = [[value, *row] for value in values for row in WIDE]
    assert imported(tmp_path, [heading, "x", "y", "a", "b", "c"], rows, *flags)[0].elevations == elevations


def test_readings_on_a_stair_do_not_merge_two_floors(tmp_path):
    rows = [[z, *row] for z in (1, 4) for row in WIDE] + [[z, *WIDE[0]] for z in (1.6, 2.2, 2.8, 3.4)]
    assert imported(tmp_path, ["z", "x", "y", "a", "b", "c"], rows)[0].elevations == (0, 3)


def test_flags_read_a_table_of_which_nothing_can_be_guessed(tmp_path, capsys):
    rows = [[100 * x, 100 * y, int(name[-1]), -rssi] for x, y, name, rssi in LONG] + [[100, 100, 9, 70]]
    assert main(["import", str(write(tmp_path / "t.csv", list("pqrs"), rows)), "--out", str(tmp_path / "o")]) == 2
    assert "--column x=HEADING" in capsys.readouterr().err
    flags = [f"--column={pair}" for pair in ("x=P", "y=q", "router=r", "rssi=s")]
    _, survey = imported(tmp_path, list("pqrs"), rows, *flags, "--unit=cm", "--scale=unsigned", "--ignore=9")
    assert_true_to(survey, SPOTS)
    said = " ".join(capsys.readouterr().out.split())
    assert "36 readings in 37 rows" in said and "x 'p': 4 distinct, from 1 to 9.5" in said
    assert "router 'r': 3 distinct" in said and "spots 12, routers 3" in said
    assert set(importing.ROLES) == set(ROLES)


def test_receivers_may_be_named_whatever_they_seem_to_be(tmp_path, capsys):
    rows = [[*row, -50] for row in WIDE]
    site, _ = imported(
        tmp_path, ["x", "y", "yaw", "roll", "z", "a"], rows, *(f"--receivers={n}" for n in ("YAW", "r*", "z"))
    )
    assert site.router_names == ("yaw", "roll", "z")
    assert "not used  1: 'a'" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--column=x=esat", "did you mean 'east'"),
        ("--floor=7=3", "has no floor '7'"),
        ("--router=d=0", "no receiver 'd'"),
    ],
)
def test_a_flag_that_names_nothing_is_refused(tmp_path, capsys, flag, message):
    table = write(tmp_path / "t.csv", ["east", "north", "a", "b", "c", "floor"], [[*row, 0] for row in WIDE])
    assert main(["import", str(table), flag, "--out", str(tmp_path / "o")]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"x": 1, "y": 2, "rssi": -50}\n' * 2, "is JSON Lines, not CSV; convert it"),
        ('[\n  {"x": 1, "y": 2}\n]\n', "is JSON, not CSV"),
        ('[{"x": 1, "y": 2}]', "is JSON, not CSV"),
        ("<!DOCTYPE html>\n<p>x,y\n", "a web page"),
    ],
)
def test_what_is_no_table_is_named(tmp_path, capsys, text, message):
    (tmp_path / "t.jsonl").write_text(text)
    assert main(["import", str(tmp_path / "t.jsonl"), "--out", str(tmp_path / "o")]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("node", "flags", "floor", "z", "warns"),
    [
        ("point: [6, 1, 4], floors: [up]", [], "Up", 1, False),
        ("point: [6, 1, 1], floors: [up]", [], "Up", 1, True),
        ("point: [6, 1, 1], floors: [low, up], room: den", [], "Up", 1, True),
        ("point: [6, 1, 1], floors: [low, up]", [], "Low", 1, False),
        ("point: [6, 1, 4], floors: [low]", [], "Up", 1, True),
        ("point: [6, 1, 1], floors: [up]", ["--router", "b=low"], "Low", 1, False),
    ],
)
def test_a_nodes_floor(tmp_path, caplog, node, flags, floor, z, warns):
    router = configured(tmp_path, f"{TWO}  - {{name: b, {node}}}\n", *flags).routers[1]
    assert (router.floor, router.position[2], bool(warnings(caplog))) == (floor, z, warns)


@pytest.mark.parametrize(
    "floor",
    [
        "{id: later}",
        "{id: later, bounds: [[0, 0, 0], [0, 0, 0]]}",
        "{name: Everywhere, bounds: [[-9, -9, -9], [20, 20, 15]]}",
        "{name: Garden, bounds: [[-9, 0, 0], [0, 5, 3]], rooms: [{name: Lawn, points: [[-9, 0], [0, 0], [0, 5]]}]}",
    ],
)
def test_a_floor_that_is_empty_or_outdoors_is_left_out(tmp_path, caplog, floor):
    assert configured(tmp_path, TWO.replace("floors:\n", f"floors:\n  - {floor}\n")).floor_names == ("Low", "Up")
    assert "left out" in warnings(caplog)[0]


def test_a_floor_that_is_given_an_elevation_is_kept_there(tmp_path):
    text = TWO.replace("floors:\n", "floors:\n  - {name: Garden, bounds: [[0, 0, 0], [8, 5, 2.6]]}\n")
    site = configured(tmp_path, text, "--floor", "garden=-3")
    assert (site.floor_names, site.elevations) == (("Garden", "Low", "Up"), (-3, 0, 3))


@pytest.mark.parametrize("space", ["\xa0", "\u2003", "\u202f", "\u200b "])
def test_a_web_pages_spaces_indent_a_configuration(tmp_path, space):
    assert len(configured(tmp_path, CONFIG.replace(" ", space)).routers) == 4
