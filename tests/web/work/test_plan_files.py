"""Saving a plan through the routes: what follows it, what goes to the bin, and what is refused."""

import shutil

import pytest

from edge.bin import Bin
from edge.site import open_survey, parse_site, read_site, site_to_dict
from edge.web.work.planfiles import PlanFiles
from tests.support.house import HOUSE, HOUSE_TOML
from tests.support.web import serving

PNG, PLACE = b"\x89PNG\r\n\x1a\n", {"x": 1, "y": 2, "width": 8, "height": 5}


def put(client, site, **told):
    return client.ask("PUT", "/api/site", {"site": site, "version": client.get("setup")["site_version"], **told})


def upload(client, floor, content):
    assert client.ask("PUT", f"/api/picture?x=1&y=2&width=8&height=5&floor={floor}", PNG + content).status == 200


def pictures(path):
    files = PlanFiles(path)
    return {floor: files.read_picture(floor)[0].removeprefix(PNG) for floor in files.pictures()}


def house_with(old, new):
    return site_to_dict(parse_site(HOUSE_TOML.replace(f'"{old}"', f'"{new}"'), "house"))


@pytest.fixture
def house(tmp_path):
    (tmp_path / "site.toml").write_text(HOUSE_TOML)
    return tmp_path / "site.toml"


def test_the_same_save_twice_is_no_conflict(site_file):
    with serving(site_file) as client:
        setup = client.get("setup")
        body = {"site": setup["site"] | {"height": 3}, "version": setup["site_version"]}
        first, second = (client.ask("PUT", "/api/site", body) for _ in range(2))
        assert (first.status, second.status, first.json) == (200, 200, second.json)
    assert len(Bin(site_file.parent, "plan").items()) == 1


def test_a_replaced_plan_comes_back_as_it_was_written_with_its_routers_takes(site_file, flat):
    site_file.write_text(written := site_file.read_text() + "# Measured twice.\n")
    shutil.copytree(flat.walk, site_file.parent / "survey" / "walk")
    with serving(site_file, state=site_file.with_name("state.json")) as client:
        site = client.get("setup")["site"]
        site["router"][0] |= {"name": "hall", "position": [1, 1, 2]}
        assert put(client, site, renamed_routers={"a": "hall"}).status == 200
        [item] = Bin(site_file.parent, "plan").items()
        assert client.ask("POST", f"/api/bin/{item.id}").status == 200
    assert site_file.read_text() == written
    assert sorted(path.stem for path in site_file.parent.glob("survey/walk/*.pcap")) == ["a", "b", "c"]
    [item] = Bin(site_file.parent, "plan").items()
    assert b"hall" in item.read("site.toml")


def test_a_replaced_or_removed_picture_comes_back_where_it_lay(house):
    with serving(house) as client:
        for content in (b"first", b"second"):
            upload(client, "upper", content)
        assert client.ask("DELETE", "/api/picture?floor=upper").status == 200
        second, first = Bin(house.parent, "picture").items()
        assert (first.why, second.why, pictures(house)) == ("replaced", "removed", {})
        assert client.ask("POST", f"/api/bin/{first.id}").status == 200
        assert pictures(house) == {"upper": b"first"}
        assert PLACE.items() <= client.get("setup")["pictures"]["upper"].items()

        assert put(client, house_with("upper", "attic")).status == 200
        assert "no floor 'upper'" in client.ask("POST", f"/api/bin/{second.id}").error
    assert pictures(house) == {"attic": b"first"}
    assert [item.id for item in Bin(house.parent, "picture").items()] == [second.id]


def test_the_ground_keeps_its_picture_and_its_points_as_floors_come_and_go(site_file, flat):
    shutil.copytree(flat.survey / "p001", survey := site_file.parent / "survey" / "p001")
    survey.with_name("points.csv").write_text("point,x,y\np001,1,1\n")
    with serving(site_file) as client:
        upload(client, "", b"ground")
        assert put(client, site_to_dict(HOUSE)).status == 200
        upload(client, "upper", b"upper")
        assert put(client, site_to_dict(flat.site)).status == 200
        assert pictures(site_file) == {"": b"ground"}
        renamed = house_with("ground", "hall")
        assert put(client, renamed).status == 200
    assert pictures(site_file) == {"hall": b"ground"}
    assert open_survey(survey.parent, read_site(site_file)).points == {"p001": (1, 1)}
    assert [item.name for item in Bin(site_file.parent, "picture").items()] == ["upper"]


@pytest.mark.parametrize("name", ["upper", "loft"])
def test_a_floor_in_the_place_of_a_removed_one_gets_neither_its_picture_nor_its_takes(house, flat, name):
    shutil.copytree(flat.survey / "p001", take := house.parent / "survey" / "p001")
    take.with_name("points.csv").write_text("point,x,y,floor\np001,1,1,upper\n")
    with serving(house) as client:
        upload(client, "upper", b"old")
        assert "p001 would lie off" in put(client, house_with("upper", name), removed_floors=["upper"]).error
        assert pictures(house) == {"upper": b"old"}
        client.ask("DELETE", "/api/takes/p001")
        assert put(client, house_with("upper", name), removed_floors=["upper"]).status == 200
    assert pictures(house) == {}


@pytest.mark.parametrize("name", ["not_home", "elsewhere", "Unknown", "unavailable", "None"])
def test_no_zone_or_floor_is_given_a_name_that_means_absence_but_a_stored_one_opens(site_file, name, caplog):
    site_file.write_text(site_file.read_text().replace('"west"', f'"{name}"'))
    assert read_site(site_file).zones[0].name == name and f"zone {name!r}: automations" in caplog.text
    with serving(site_file) as client:
        site = client.get("setup")["site"]
        assert put(client, site | {"height": 3}).status == 200
        assert put(client, site | {"zone": []}).status == 200
        assert f"zone {name!r}" in put(client, site).error
        assert f"floor {name!r}" in put(client, house_with("upper", name)).error
