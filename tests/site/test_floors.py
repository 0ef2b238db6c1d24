"""Buildings: floors and stairs in the site file, and the floor of each label, mark and zone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.errors import InputError
from edge.locate.decide.zones import Zones
from edge.site import (
    Stair,
    marks_to_csv,
    open_survey,
    parse_site,
    points_to_csv,
    read_labels,
    read_marks,
    site_from_dict,
    site_to_dict,
    site_to_toml,
)
from edge.site.geometry import area

TEXT = """
format = 2
name = "house"

[[floor]]
name = "upper"
outline = [[0, 0], [5, 0], [5, 6], [0, 6]]
elevation = 2.8
height = 2.4
slab = "floorboard"

[[floor]]
name = "ground"
outline = [[0, 0], [9, 0], [9, 6], [0, 6]]
elevation = 0
height = 2.5
material = "brick"

[[stair]]
floors = ["ground", "upper"]
start = [4, 1]
end = [4, 4]

[[router]]
name = "a"
floor = "Upper"
position = [1, 1, 2]

[[router]]
name = "b"
floor = "ground"
position = [8, 1, 2]

[[wall]]
floor = "ground"
start = [6, 0]
end = [6, 4]

[[obstacle]]
floor = "upper"
outline = [[0, 5], [1, 5], [1, 6]]
height = 3

[[zone]]
name = "bed"
floor = "upper"
outline = [[0, 0], [3, 0], [3, 3], [0, 3]]

[[zone]]
name = "sofa"
floor = "ground"
outline = [[0, 0], [3, 0], [3, 3], [0, 3]]
"""
HOUSE = parse_site(TEXT, "house.toml")
SQUARE = [[0, 0], [4, 0], [4, 4], [0, 4]]


def tower(*floors):
    tables = [{"outline": SQUARE} | floor for floor in floors]
    return site_from_dict({"name": "t", "floor": tables, "router": [{"name": "a", "floor": floors[0]["name"]}]}, "t")


def written(tmp_path, text, name="points.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def test_floors_count_from_the_lowest_and_each_is_a_site_with_its_own_parts():
    ground, upper = HOUSE.storeys
    assert (HOUSE.floor_names, HOUSE.elevations, HOUSE.ground) == (("ground", "upper"), (0, 2.8), 0)
    assert [HOUSE.floor_index(router.floor) for router in HOUSE.routers] == [1, 0]
    assert (ground.router_names, ground.material, len(ground.walls), ground.obstacles) == (("b",), "brick", 1, ())
    assert (upper.router_names, area(upper.outline), upper.obstacles[0].height, upper.walls) == (("a",), 30, 2.4, ())
    assert parse_site(site_to_toml(upper), "upper") == upper
    assert HOUSE.outline == ground.outline
    assert area(HOUSE.stairs[0].outline) == pytest.approx(2.7)


def test_a_building_is_written_as_format_2_and_one_floor_as_format_1():
    assert parse_site(site_to_toml(HOUSE), "again") == HOUSE
    assert site_to_dict(HOUSE)["format"] == 2
    flat = HOUSE.storey(0)
    assert site_to_dict(flat)["format"] == 1 and "floor" not in site_to_toml(flat)
    assert (flat.storeys, flat.floor_names, flat.elevations) == ((flat,), ("",), (0,))


def test_a_stair_may_be_written_from_the_top_down():
    text = TEXT.replace('["ground", "upper"]', '["upper", "ground"]')
    assert parse_site(text, "house").stairs == (Stair(("ground", "upper"), (4, 4), (4, 1)),)


def test_missing_elevations_stack_and_missing_heights_make_room():
    assert tower({"name": "a", "height": 2.5}, {"name": "b"}, {"name": "c"}).elevations == (0, 2.8, 5.9)
    site = tower({"name": -1, "elevation": -2.6}, {"name": 0, "elevation": 0})
    assert ([floor.height for floor in site.floors], site.floor_names, site.ground) == ([2.3, 2.8], ("-1", "0"), 1)


@given(st.lists(st.tuples(st.integers(-20, 20), st.integers(2, 5)), min_size=1, max_size=4))
def test_floors_are_refused_exactly_if_they_overlap(spans):
    floors = [{"name": f"f{k}", "elevation": low, "height": height} for k, (low, height) in enumerate(spans)]
    metres = [metre for low, height in spans for metre in range(low, low + height)]
    if len(set(metres)) < len(metres):
        with pytest.raises(InputError, match="overlaps floor"):
            tower(*floors)
    else:
        assert tower(*floors).elevations == tuple(sorted(low for low, _ in spans))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('floor = "Upper"', 'floor = "uper"', r"router 1 \(a\): floor: 'uper' is no floor.*did you mean 'upper'"),
        ('floor = "Upper"', "", r"router 1 \(a\): floor is missing.*ground, upper"),
        ('floor = "ground"\nstart', "start", "wall 1: floor is missing"),
        ("elevation = 2.8", "elevation = 2", r"floor 1 \(upper\): elevation: 2 overlaps floor ground.*0 to 2.5"),
        ('name = "upper"', 'name = "Ground"', "floor 2: duplicate name"),
        ('name = "house"', 'name = "house"\nheight = 3', r"height: is given beside \[\[floor\]\]"),
        ('slab = "floorboard"', 'slab = "timber"', "slab: 'timber' is not known"),
        ("[1, 1, 2]", "[1, 1, 4.8]", "z = 4.8 is not between floor and ceiling; give 0 to 2.4"),
        ('["ground", "upper"]', '["ground", "ground"]', "stair 1: floors: .* are not neighbours"),
        ('["ground", "upper"]', '["ground", "attic"]', "stair 1: floors: 'attic' is no floor"),
        ('["ground", "upper"]', '"ground"', "stair 1: floors: .* is not two floors"),
        ("end = [4, 4]", "end = [4, 1]", "stair 1: end: is the same point"),
        ("end = [4, 4]", "end = [400, 4]", "stair 1: end: .* outside"),
    ],
)
def test_each_mistake_gets_one_message(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_site(TEXT.replace(old, new), "house.toml")


def test_a_file_without_floors_may_not_name_one_and_floors_have_a_limit():
    flat = site_to_dict(HOUSE.storey(0))
    with pytest.raises(InputError, match=r"floor: 'upper' is not known; add a \[\[floor\]\]"):
        site_from_dict(flat | {"router": [{"name": "a", "floor": "upper"}]}, "flat")
    with pytest.raises(InputError, match="no two floors to join"):
        site_from_dict(flat | {"stair": site_to_dict(HOUSE)["stair"]}, "flat")
    with pytest.raises(InputError, match="13 are more than the limit of 12"):
        tower(*({"name": k} for k in range(13)))


def test_labels_keep_their_floors(tmp_path):
    written(tmp_path, points_to_csv({"p": (1, 2), "q": (8, 2)}, {"p": "upper", "q": "ground"}) + "walk,,,\n")
    for take in ("p", "q", "walk"):
        (tmp_path / take).mkdir()
        written(tmp_path / take, "time,router,rssi\n1,a,-50\n2,b,-60\n", "rssi.csv")
    written(tmp_path / "walk", marks_to_csv([[2, 1, 1, 1], [1, 8, 1, 0]], HOUSE.floor_names), "marks.csv")
    survey = open_survey(tmp_path, HOUSE)
    assert (survey.points, survey.floors) == ({"p": (1, 2), "q": (8, 2)}, {"p": 1, "q": 0})
    assert survey.marks["walk"].tolist() == [[1, 8, 1, 0], [2, 1, 1, 1]]


def test_numbered_floors_survive_a_spreadsheet(tmp_path):
    site = tower({"name": "-1"}, {"name": "00"}, {"name": "01"})
    path = written(tmp_path, "Point;X;Y;Floor\na;1;1;'-1\nb;1;1;0\nc;1;1;1,0\n")
    assert [label[2] for label in read_labels(path, site).values()] == [0, 1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{},x,y\n1,1,1\n", "has no column floor.*ground, upper"),
        ("{},x,y,floor\n1,1,1,\n", "line 2: floor '' is empty"),
        ("{},x,y,floor\n1,1,1,attic\n", "line 2: floor 'attic' is no floor of the site"),
        ("{},x,y,floor\n1,8,1,upper\n", "3.0 m outside the outline of floor upper"),
    ],
)
@pytest.mark.parametrize(("first", "read"), [("point", read_labels), ("time", read_marks)])
def test_a_label_or_mark_needs_a_floor_that_holds_it(tmp_path, first, read, text, message):
    with pytest.raises(InputError, match=message):
        read(written(tmp_path, text.format(first)), HOUSE)


def test_one_floor_needs_no_floor_column_and_format_1_ignores_it(tmp_path):
    assert read_labels(written(tmp_path, "point,x,y\np,1,1\n"), tower({"name": "a"})) == {"p": (1, 1, 0)}
    assert read_labels(written(tmp_path, "point,x,y,floor\np,1,1,third\n"), HOUSE.storey(0)) == {"p": (1, 1, 0)}


def test_a_zone_holds_only_its_own_floor():
    zones = Zones(HOUSE, np.array([[1.0, 1.0], [1.0, 1.0], [4.0, 4.0]]), np.array([0, 1, 1]))
    assert [zones.likeliest(posterior) for posterior in np.eye(3)] == ["sofa", "bed", ""]
