"""`trainer import` of an ESPresense-companion configuration."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.errors import InputError
from edge.site import read_site
from edge.site.geometry import area, beyond, inside
from trainer.cli import main
from trainer.importing import import_espresense

CONFIG = """\
mqtt:
  password: !secret hunter2
floors:
  - id: up
    name: Upstairs
    bounds: [[0, 0, 2.9], [12, 12, 5.3]]
    rooms:
      - name: Bath
        points: [[0, 0], [4, 0], [4, 3], [0, 3]]
  - name: Ground Floor
    bounds: [[0, 0, 0], [12, 12, 2.9]]
    rooms:
      - name: Kitchen
        color: "#aabbcc"
        points:
          - [0, 0]
          - [4, 0]
          - [4, 3]
          - [0, 3]
          - [0, 0]
      - name: Bath
        points: [[5.2, 0], [9, 0], [9, 3], [5.2, 3]]
      - id: no
        points: [[0, 3.1], [4, 3.1], [4, 8], [0, 8]]
nodes:
  - name: Kitchen
    point: [0.2, 0.3, 1.1]
    floors: [ground_floor]
  - name: "Bath #2"
    point: [3, 2, 3.4]
    floors: ["ground_floor", "up"]
  - name: Cellar
    point: [1, 7, -0.5]
  - name: Car
    stationary: false
    point: [-5, 1, 0.5]
  - id: spare
"""


def imported(folder, text):
    (folder / "config.yaml").write_text(text)
    return import_espresense(folder / "config.yaml", folder, "home")


def test_floors_rooms_and_nodes(tmp_path, caplog):
    (tmp_path / "config.yaml").write_text(CONFIG, encoding="utf-16")
    assert main(["import", str(tmp_path / "config.yaml"), "--out", str(tmp_path / "home")]) == 0
    site = read_site(tmp_path / "home/site.toml")
    assert [(f.name, f.elevation, f.height) for f in site.floors] == [("Ground Floor", 0, 2.9), ("Upstairs", 2.9, 2.4)]
    assert [(router.name, router.floor, router.position) for router in site.routers] == [
        ("Kitchen", "Ground Floor", (0.2, 0.3, 1.1)),
        ("Bath -2", "Upstairs", (3, 2, 0.5)),
        ("Cellar", "Ground Floor", (1, 7, -0.5)),
        ("spare", "Upstairs", None),
    ]
    assert [zone.name for zone in site.zones] == ["Bath (Upstairs)", "Kitchen", "Bath (Ground Floor)", "no"]
    assert site.zones[1].outline == ((0, 0), (4, 0), (4, 3), (0, 3))
    assert (len(site.floors[0].outline), area(site.floors[0].outline)) == (6, pytest.approx(9 * 3 + 4 * 5))
    assert "'Car' is disabled or moves about" in caplog.text
    assert "hunter2" not in (tmp_path / "home/site.toml").read_text() + caplog.text


def test_a_configuration_copied_with_its_code_fence(tmp_path):
    (tmp_path / "fenced").mkdir()
    assert imported(tmp_path / "fenced", f"```yaml\n{CONFIG}```\n") == imported(tmp_path, CONFIG)


def test_a_node_in_a_space_that_is_no_room_widens_the_floor(tmp_path):
    site = imported(tmp_path, CONFIG.replace("[3, 2, 3.4]", "[7, 5, 3.4]"))
    assert inside(site.floors[1].outline, [6.9, 4.9])


def test_floors_at_one_height_are_stacked(tmp_path, caplog):
    site = imported(tmp_path, CONFIG.replace("[[0, 0, 2.9], [12, 12, 5.3]]", "[[0, 0, 0], [12, 12, 2.9]]"))
    assert [floor.elevation for floor in site.floors] == [0, 3.2]
    assert (site.routers[0].floor, site.routers[0].position[2]) == ("Ground Floor", 1.1)
    assert "is put above it" in caplog.text


def test_one_floor_without_rooms_is_a_plain_site(tmp_path):
    site = imported(tmp_path, "floors:\n- id: a\n  bounds: [[0,0,0],[5,4,3]]\nnodes:\n- {name: n, point: [1,1,1]}\n")
    assert (site.floors, area(site.outline), site.height) == ((), 20, 3)


@given(st.lists(st.lists(st.lists(st.integers(0, 24), min_size=2, max_size=2), max_size=7), max_size=3))
def test_rooms_of_any_shape_lie_on_their_floor(tmp_path_factory, rooms):
    rooms = "".join(f"      - {{name: r, points: {[[x / 2, y / 2] for x, y in room]}}}\n" for room in rooms)
    site = imported(
        tmp_path_factory.mktemp("home"), CONFIG.replace("      - name: Kitchen", rooms + "      - name: K", 1)
    )
    assert all(beyond(site.floors[0].outline, zone.outline).max() < 0.05 for zone in site.zones[1:])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("!secret hunter2", "[hunter2", r"line \d: is not YAML"),
        ("floors:\n  - id", "storeys:\n  - id", "has no floors"),
        ("nodes:", "nodes: !include nodes.yaml\nother:", "nodes: is not a list"),
        ("[0.2, 0.3, 1.1]", "[0,2, 0,3, 1,1]", r"node 1: point: is not like \[1, 2, 0.5\]"),
        ("[9, 3]", "[9, nan]", "floor 2: room 2: points: is not like"),
        ("  - id: spare", "  - point: [1, 1, 1]", "node 5: has no name"),
    ],
)
def test_mistakes_are_named_without_quoting_the_file(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message) as error:
        imported(tmp_path, CONFIG.replace(old, new))
    assert "hunter2" not in str(error.value)


def test_a_node_is_named_so_that_its_topic_finds_it(tmp_path):
    text = CONFIG.replace("  - name: Cellar", "  - name: Cellar\n    id: esp_7")
    site = imported(tmp_path, text.replace("  - id: spare", "  - {id: living_room, name: Living Room}"))
    assert (site.router_names[2:], site.bandwidth) == (("esp_7", "Living Room"), 20)


@pytest.mark.parametrize(
    ("flips", "node", "corner"),
    [("flip_y: true", (0.2, 0.3), (0, 0)), ("flip_y: false", (0.2, 7.7), (0, 8)), ("flip_x: True", (8.8, 0.3), (9, 0))],
)
def test_the_plan_looks_as_on_the_companions_map(tmp_path, flips, node, corner):
    site = imported(tmp_path, f"map:\n  {flips}\n{CONFIG}")
    assert site.routers[0].position == (*node, 1.1) and corner in site.zones[1].outline
    assert inside(site.zones[1].outline, node) and inside(site.floors[0].outline, node)
