"""The site file in every ordinary form, what it refuses, and the plan's geometry."""

import copy
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.errors import InputError
from edge.site import (
    Obstacle,
    Router,
    Site,
    Wall,
    Zone,
    parse_site,
    read_site,
    site_from_dict,
    site_to_dict,
    site_to_toml,
)
from edge.site.geometry import area, barriers, beyond, crosses, edges, inside, walkable
from edge.text import spreadsheet_safe

TEXT = """\
name = "Büro"
outline = [[0, 0], [8.5, 0], [8.5, 3], [4, 3], [4, 6], [0, 6]]
height = 2.9
material = "brick"
device_height = 1.5

[radio]
channel = 36
bandwidth = 40

[[router]]
name = "Küche"
position = [0.5, 0.5, 2.25]
yaw = 45
antennas = [[0, -0.08, 0], [0, 0.08, 0]]

[[router]]
name = "ap2"

[[wall]]
start = [0, 3]
end = [3, 3]
material = "glass"
thickness = 0.01

[[obstacle]]
outline = [[1, 1], [2, 1], [2, 2], [1, 2]]
height = 0.8
material = "metal"

[[zone]]
name = "Café / #1"
outline = [[0, 3], [4, 3], [4, 6], [0, 6]]
"""
SITE = Site(
    "Büro",
    ((0, 0), (8.5, 0), (8.5, 3), (4, 3), (4, 6), (0, 6)),
    (Router("Küche", (0.5, 0.5, 2.25), 45, ((0, -0.08, 0), (0, 0.08, 0))), Router("ap2")),
    *(2.9, "brick", 1.5, 36, 40),
    (Wall((0, 3), (3, 3), "glass", 0.01),),
    (Obstacle(((1, 1), (2, 1), (2, 2), (1, 2)), 0.8, "metal"),),
    (Zone("Café / #1", ((0, 3), (4, 3), (4, 6), (0, 6))),),
)
PILLAR = [[2 + round(math.cos(k / 16), 3), 4 + round(math.sin(k / 16), 3)] for k in range(100)]
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
FORMS = {
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "upper case": re.sub(r"(?m)^\[*[a-z_]+|brick", lambda found: found[0].upper(), TEXT),
    "tabs and spaces": TEXT.replace(" = ", "\t=\t").replace("\n", "  \n\n ").replace('"ap2"', '" ap2 "'),
    "no-break spaces": TEXT.replace(" = ", "\xa0=\xa0"),
    "typeset": re.sub('"(.*)"', "\u201c\\1\u201d", TEXT).replace("-0.08", "\u22120.08"),
    "decimal commas": TEXT.replace(", ", "; ").replace(".", ","),
    "a number in quotes": TEXT.replace("2.9", '"2,9"'),
    "a title": "Plan of the second floor\n\n" + TEXT,
    "decomposed accents": TEXT.replace("ü", "u\u0308"),
    "a closed outline": TEXT.replace("[1, 2]]", "[1, 2], [1, 2], [1, 1]]"),
    "code fences": f"```toml\n{TEXT}```\n",
    "wide letters": TEXT.replace("brick", "\uff42rick"),
    "a format": "format = 1\n" + TEXT,
}


@pytest.mark.parametrize(
    "content",
    [*(TEXT.encode(encoding) for encoding in ENCODINGS), *(text.encode() for text in FORMS.values())],
    ids=[*ENCODINGS, *FORMS],
)
def test_ordinary_forms_read_the_same(tmp_path, content):
    (tmp_path / "site.toml").write_bytes(content)
    assert read_site(tmp_path / "site.toml") == SITE


def test_bytes_of_no_sure_meaning_pass_in_a_comment_but_not_in_a_name(tmp_path):
    path, plain = tmp_path / "site.toml", TEXT.encode("ascii", "ignore").decode()
    path.write_bytes(TEXT.encode() + b"# 45\xb0")
    assert read_site(path) == SITE
    path.write_bytes((plain + "# 二楼").encode("gbk"))
    assert read_site(path).name == "Bro"
    path.write_bytes(plain.replace("ap2", "厨房").encode("gbk"))
    with pytest.raises(InputError, match=r"router 2: name: .* unknown code page; save the file as UTF-8"):
        read_site(path)


def test_a_site_survives_writing():
    assert parse_site(site_to_toml(SITE), "again") == site_from_dict(site_to_dict(SITE), "again") == SITE


def test_only_a_name_an_outline_and_routers_names_are_required():
    least = 'name = "a"\noutline = [[0, 0], [3, 0], [0, 3]]\n[[router]]\nname = "r"\n'
    assert parse_site(least, "site.toml") == Site("a", ((0, 0), (3, 0), (0, 3)), (Router("r"),))
    assert parse_site(least + "position = [1, 1, 4.5]", "site.toml").height == 4.5
    assert parse_site(least + "position = [1, 1]", "site.toml").routers[0].position == (1, 1, 2)
    assert parse_site(least + "[radio]\nchannel = 6", "site.toml").bandwidth == 20


def test_the_benchmark_sites_read_without_complaint(shared, caplog):
    paths = list(shared.glob("bench/sites/*/site.toml"))
    assert paths
    assert [read_site(path).name for path in paths] == [path.parent.name for path in paths]
    assert not caplog.messages


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("device_height", "devise_hieght", "unknown key 'devise_hieght'; did you mean 'device_height'"),
        ("yaw", "yaaw", "router 1: unknown key 'yaaw'; did you mean 'yaw'"),
        ("[[router]]", "[[routers]]", "did you mean 'router'"),
        ("[[router]]", "[router]", r"line 17: .*double brackets"),
        ("brick", "brik", "material: 'brik' is not known; did you mean 'brick'"),
        ("[8.5, 0], [8.5, 3]", "[8.5, 3], [8.5, 0]", r"crosses itself: the side \(0, 0\) to \(8.5, 3\) meets"),
        ("[4, 3], [4, 6], [0, 6]]\nh", "[4, 0], [4, 6], [0, 6]]\nh", "crosses itself"),
        ("[[1, 1], [2, 1], [2, 2], [1, 2]]", "[[1, 1], [2, 2], [3, 3]]", "obstacle 1: outline: encloses no area"),
        ('"ap2"', '"KÜCHE"', "router 2: duplicate name 'KÜCHE', as in router 1"),
        ("[0.5, 0.5, 2.25]", "[50, 50, 2.25]", r"router 1 \(Küche\): position: \(50, 50\) is 62.7 m outside"),
        ("2.25", "225", "z = 225 is not between floor and ceiling"),
        ("[0.5, 0.5, 2.25]", "[0,5, 0,5, 2,25]", "is not .x, y, z.*decimal points"),
        ("0.08", "8", "antennas: one is over 2 m off"),
        ("8.5", "850", "is 850 by 6 m, but the limits"),
        ("8.5", "5e6", "over 10000 m away"),
        ("2.9", "nan", "height: nan is not a number"),
        ("2.9", "true", "height: True is not a number"),
        ("2.9", "2.9 m", "line 3: .*'height = 2.9 m'"),
        ("1.5", "150", "device_height: 150 is out of range"),
        ("36", "38", r"\[radio\]: there is no channel 38/40"),
        ("end = [3, 3]", "end = [0, 3]", "wall 1: end: is the same point"),
        ("end = [3, 3]", "", "wall 1: end is missing"),
        ("height = 2.9", "height = 2.9\nHeight = 3", "height is given twice"),
        ("height = 2.9", "format = 3\nfloors = 3", "format: is 3.*upgrade csiloc"),
        ("height = 2.9", "height = " + "[" * 5000, "is not TOML"),
        ("height = 2.9", "a." * 5000 + "b = 1", "too many dots"),
        ("height = 2.9", "#" * 2**20, "limit of 1 MB"),
        ("[8.5, 0], ", "[8.5, 0], " * 1000, "limit of 1000"),
        ("[[wall]]", f"[[obstacle]]\noutline = {PILLAR}\n" * 51 + "[[wall]]", "5111 sides in all"),
        ("[[wall]]", "[[router]]\n" * 70 + "[[wall]]", "limit of 64"),
        *(('"ap2"', f"'{name}'", "topics and file names") for name in ("../x", "a/b", "a\\b", "+", "#", ".ssh")),
        ('"Büro"', '"a/#"', "topics and file names"),
        ('"Café / #1"', '"a\\u001b[2J"', "cannot be shown"),
        ('"ap2"', '"' + "a" * 65 + '"', "too long"),
        ('"ap2"', '" "', "is blank"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named_with_their_place(old, new, message):
    assert old in TEXT
    with pytest.raises(InputError, match=f"^site.toml: .*{message}"):
        parse_site(TEXT.replace(old, new), "site.toml")


def test_a_router_next_door_is_warned_of(caplog):
    assert parse_site(TEXT.replace("[0.5, 0.5,", "[-2, 0.5,"), "site.toml").routers[0].position[0] == -2
    assert "(-2, 0.5) is 2.0 m outside" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"PK\3\4", "a spreadsheet"), (b"{\\rtf1", "rich text"), (bytes(range(256)), "not a text file"), (None, "cannot")],
)
def test_what_is_not_text(tmp_path, content, message):
    if content:
        (tmp_path / "site.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_site(tmp_path / "site.toml")


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["name", "outline"]), inner),
    max_leaves=8,
)


def places(data, path=()):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ():
        yield (*path, key)
        yield from places(value, (*path, key))


@settings(max_examples=15)
@given(JSON)
def test_any_value_anywhere_is_refused_or_survives_writing(value):
    whole = site_to_dict(SITE)
    for *path, last in [place for place in places(whole) if len(place) < 4 and place[0] != "outline"][::2]:
        inner = data = copy.deepcopy(whole)
        for key in path:
            inner = inner[key]
        inner[last] = value
        try:
            site = site_from_dict(data, "editor")
        except InputError as error:
            assert str(error).startswith("editor: ")
        else:
            assert parse_site(site_to_toml(site), "again") == site


def test_formulas_stay_text():
    assert [spreadsheet_safe(text) for text in ("=1+1", "@x", "-2", " +a", "hall")] == [
        "'=1+1",
        "'@x",
        "'-2",
        "' +a",
        "hall",
    ]


def test_inside_agrees_with_the_area():
    xy = np.stack(np.meshgrid(np.arange(-1, 10, 0.05), np.arange(-1, 7, 0.05)), axis=-1) + 0.025
    assert area(SITE.outline) == area(SITE.outline[::-1]) == 37.5
    assert inside(SITE.outline, xy).sum() * 0.05**2 == pytest.approx(37.5)
    assert walkable(SITE, xy).sum() * 0.05**2 == pytest.approx(36.5)
    assert beyond(SITE.outline, [[1, 1], [5, 5], [-3, -4]]).tolist() == [0, 1, 5]


def test_a_point_on_a_shared_side_is_in_one_polygon():
    along = np.linspace(0.01, 0.99, 200)[:, None] * [3.1, 7.3]
    assert (inside([(0, 0), (3.1, 7.3), (0, 7.3)], along) ^ inside([(0, 0), (3.1, 0), (3.1, 7.3)], along)).all()


def test_no_step_leaves_a_polygon_without_crossing_it():
    start, end = np.random.default_rng(0).uniform(-1, 9, (2, 5000, 2))
    leaves = inside(SITE.outline, start) != inside(SITE.outline, end)
    assert crosses(start, end, edges(SITE.outline))[leaves].all()
    steps = {((2.5, 2), (2.5, 4)): True, ((3.5, 2), (3.5, 4)): False, ((0.5, 0.5), (-0.5, -0.5)): True}
    assert crosses(*np.array(list(steps)).swapaxes(0, 1), barriers(SITE)).tolist() == list(steps.values())
    assert not crosses(start, end, []).any()
