"""The tracer against physical laws and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import speed_of_light

from edge.site import MATERIALS, Obstacle, Router, Wall
from trainer.twin import Twin, trace
from trainer.twin.buildings.materials import Slab, permittivity
from trainer.twin.tracing.knife_edge import knife_edge

HZ = 5775e6
WAVELENGTH = speed_of_light / HZ


def box(left, bottom, right, top):
    return ((left, bottom), (right, bottom), (right, top), (left, top))


def room(router=(1.1, 1.3, 2.0), outline=box(0, 0, 6, 4), **fabric):  # noqa: B008
    return Twin("room", outline, (Router("a", router),), **fabric)


def open_air(router=(0.0, 0.0, 1.5), **fabric):
    air = {"outline": box(-50, -50, 50, 50), "material": "vacuum", "floor": "vacuum", "ceiling": "vacuum", "height": 20}
    return room(router, **air | fabric)


def field(site, positions, **options):
    return trace(site, 0, np.array(positions, float), **options).amplitude.sum(axis=1)


def free_space(metres):
    return WAVELENGTH / (4 * np.pi * metres) * np.exp(-2j * np.pi * metres / WAVELENGTH)


def slab(material, thickness, cosine):
    """Reflection and transmission, each (TE, TM)."""
    return [each[0] for each in Slab(permittivity(material, HZ), thickness, HZ).coefficients([cosine])]


def test_free_space_follows_friis():
    positions = np.random.default_rng(0).uniform([-40, -40, 0.5], [40, 40, 10], (50, 3))
    paths = trace(open_air(), 0, positions)
    way = positions - [0, 0, 1.5]
    metres = np.linalg.norm(way, axis=1)
    assert paths.amplitude[:, 0] == pytest.approx(free_space(metres), rel=2e-3)
    assert paths.delay_s[:, 0] * speed_of_light == pytest.approx(metres, rel=1e-5)
    assert paths.arrival[:, 0] == pytest.approx(way / metres[:, None], abs=1e-5)
    assert paths.departure[:, 0] == pytest.approx(-way / metres[:, None], abs=1e-5)
    assert not paths.amplitude[:, 1:].any()


def test_a_thick_slab_has_fresnels_coefficients_and_brewsters_angle():
    half_space = Slab(4 - 0.001j, 1000.0, HZ)
    reflection, _ = half_space.coefficients(np.array([1.0, np.cos(np.arctan(2)), 1e-6]))
    assert reflection == pytest.approx(np.array([[-1 / 3, 1 / 3], [-0.6, 0], [-1, -1]]), abs=1e-3)


def test_a_lossless_slab_keeps_the_energy_and_is_clear_at_half_a_wavelength():
    reflection, transmission = Slab(5.0, 0.07, HZ).coefficients(np.linspace(0.01, 1, 30))
    assert abs(reflection) ** 2 + abs(transmission) ** 2 == pytest.approx(np.ones((30, 2)))
    assert abs(Slab(4.0, WAVELENGTH / 4, HZ).coefficients([1.0])[1]) == pytest.approx(np.ones((1, 2)))


@pytest.mark.parametrize("material", MATERIALS)
def test_every_material_of_a_site_file_absorbs(material):
    reflection, transmission = Slab(permittivity(material, HZ), 0.05, HZ).coefficients(np.linspace(0.01, 1, 30))
    assert (abs(reflection) ** 2 + abs(transmission) ** 2 < 1).all()


def test_concrete_attenuates_as_the_recommendation_says():
    siemens = 0.0462 * 5.775**0.7822
    db = [20 * np.log10(abs(slab("concrete", thickness, 1.0)[1][0])) for thickness in (0.3, 0.4)]
    assert db[0] - db[1] == pytest.approx(0.1 * 1636 * siemens / np.sqrt(5.24), rel=0.01)


@pytest.mark.parametrize(("reflections", "count"), [(0, 1), (1, 7), (2, 25), (3, 63), (4, 129)])
def test_a_box_has_one_path_for_each_image(reflections, count):
    x, y = np.meshgrid(np.arange(0.1, 6, 0.4), np.arange(0.1, 4, 0.4))  # Some lie in line with the router.
    positions = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 1.2)])
    paths = trace(room(material="metal"), 0, positions, reflections, max_paths=200)
    assert ((paths.amplitude != 0).sum(axis=1) == count).all()
    assert paths.bounces.max() == reflections
    assert (np.diff(abs(paths.amplitude)) <= 1e-9).all()


def test_a_metal_box_is_the_sum_of_its_images():
    """A vertical antenna's image is inverted in a metal wall, and upright in a metal floor."""
    site, device = room(material="metal", floor="metal", ceiling="metal"), np.array([4.3, 2.9, 1.2])
    size, orders = np.array([6, 4, site.height]), np.argwhere(np.ones((7, 7, 7))) - 3
    orders = orders[abs(orders).sum(axis=1) <= 3]
    images = orders * size + np.where(orders % 2, size - device, device)
    terms = (-1.0) ** orders[:, :2].sum(axis=1) * free_space(np.linalg.norm(images - site.routers[0].position, axis=1))
    assert field(site, [device], reflections=3, max_paths=100)[0] == pytest.approx(
        terms.sum(), abs=0.01 * abs(terms).max()
    )


def test_a_floor_reflects_tm_and_a_wall_te():
    over_floor = field(open_air(floor="concrete"), [[4, 0, 1.5]])[0] - free_space(4)
    assert over_floor == pytest.approx(slab("concrete", 0.2, 3 / 5)[0][1] * free_space(5), rel=0.01)
    wall = Wall((-40, 1.5), (40, 1.5), "concrete", 0.2)
    by_wall = field(open_air(walls=(wall,)), [[4, 0, 1.5]], diffraction=False)[0] - free_space(4)
    assert by_wall == pytest.approx(slab("concrete", 0.2, 3 / 5)[0][0] * free_space(5), rel=0.01)


@pytest.mark.parametrize(("device", "polarisation"), [((4, 3, 1.5), 0), ((4, 0, 4.5), 1)])
def test_a_wall_transmits_by_its_slab(device, polarisation):
    site = open_air(walls=(Wall((2, -40), (2, 40), "brick", 0.12),))
    expected = slab("brick", 0.12, 4 / 5)[1][polarisation] * free_space(5)
    assert field(site, [device], diffraction=False)[0] == pytest.approx(expected, rel=0.02)


def test_a_notch_of_the_outline_is_one_wall():
    outline = ((0, 0), (3, 0), (3, 9), (3.12, 9), (3.12, 0), (6, 0), (6, 10), (0, 10))
    notched = field(room((1, 2, 1.5), outline, material="brick"), [[5, 2, 1.5]], reflections=0, diffraction=False)
    assert notched[0] == pytest.approx(slab("brick", 0.12, 1.0)[1][0] * free_space(4), rel=0.02)


def test_the_field_round_a_screen_is_the_knife_edges_and_has_no_jump():
    site = open_air(walls=(Wall((3, -49), (3, 0), "metal", 0.01),))
    y = np.linspace(-1.5, 1.5, 600)
    metres = np.hypot(6, y)
    found = field(site, np.column_stack([np.full(600, 6), y, np.full(600, 1.5)]), reflections=0) / free_space(metres)
    v = -np.sign(y) * 2 * np.sqrt((3 + np.hypot(3, y) - metres) / WAVELENGTH)
    assert found == pytest.approx(knife_edge(v), abs=0.01)
    assert abs(found[299:301]) == pytest.approx([0.5, 0.5], abs=0.02)


@pytest.mark.parametrize(
    "blocker",
    [
        {"walls": (Wall((3, -49), (3, 0), "glass", 0.01),)},
        {"obstacles": (Obstacle(((3, 0), (2, -2), (4, -2)), 20, "concrete"),)},
        {"outline": ((-9, 9), (-9, -9), (2, -9), (3, 0), (4, -9), (9, -9), (9, 9)), "material": "brick"},
    ],
)
def test_the_field_is_continuous_across_a_shadow_only_with_diffraction(blocker):
    sides = [[6, -0.002, 1.5], [6, 0.002, 1.5]]
    for diffraction in (True, False):
        dark, lit = field(open_air(**blocker), sides, reflections=0, diffraction=diffraction) / free_space(6)
        assert abs(lit - dark) < 0.05 if diffraction else abs(lit - dark) > 0.5


def test_rays_clear_a_low_obstacle_graze_one_at_their_height_and_stop_at_a_tall_one():
    def behind(height):
        site = open_air(obstacles=(Obstacle(box(3, -40, 3.1, 40), height, "metal"),))
        return abs(field(site, [[6, 0, 1.5]], reflections=0, diffraction=False)[0] / free_space(6))

    assert [behind(0.1), behind(1.5), behind(4)] == pytest.approx([1, 0.5, 0], abs=0.03)


def test_a_table_top_reflects_in_place_of_the_floor():
    site = open_air((0, 0, 2.0), obstacles=(Obstacle(box(0.1, -5, 3.9, 5), 0.5, "metal"),))
    paths = trace(site, 0, np.array([[4, 0, 2.0]]), reflections=1, diffraction=False)
    assert paths.amplitude[0, 1] == pytest.approx(free_space(5), rel=0.01)
    assert paths.arrival[0, 1] == pytest.approx([0.8, 0, -0.6], abs=1e-4)


def test_swapping_router_and_device_changes_nothing():
    site = room(
        outline=((0, 0), (8, -1), (9, 5), (5, 4), (4, 7), (0, 6)),
        walls=(Wall((3, 0.5), (3.5, 3), "plasterboard", 0.1),),
        obstacles=(Obstacle(box(5.5, 1, 6.3, 1.8), 1.7, "metal"), Obstacle(box(1, 3, 2, 4), 0.8, "wood")),
    )
    ends = [(1.1, 1.3, 2.0), (7.2, 2.9, 1.2), (2.7, 5.4, 1.6)]
    for here, there in zip(ends, ends[1:] + ends[:1], strict=True):
        out, back = (
            trace(replace(site, routers=(Router("a", a),)), 0, np.array([b]), 3, 300, diffraction=False)[0]
            for a, b in ((here, there), (there, here))
        )
        assert back.amplitude[:12] == pytest.approx(out.amplitude[:12], rel=0.03)
        assert back.delay_s[:12] == pytest.approx(out.delay_s[:12], rel=1e-5)
        assert back.arrival[:12] == pytest.approx(out.departure[:12], abs=1e-4)


def test_turning_mirroring_and_moving_a_site_changes_nothing():
    def moved(points):
        return tuple((5e4 + 0.6 * x + 0.8 * y, -7e4 + 0.8 * x - 0.6 * y, *rest) for x, y, *rest in points)

    def powers(place):
        cupboard = Obstacle(place(box(3, 1, 3.5, 2.5)), 1.9, "metal")
        site = room(place([(1.1, 1.3, 2.0)])[0], place(box(0, 0, 6, 4)), obstacles=(cupboard,))
        return (abs(trace(site, 0, np.array(place([(5, 2, 1.2), (2, 3, 1.2)]))).amplitude) ** 2).sum(axis=1)

    assert powers(moved) == pytest.approx(powers(tuple), rel=0.02)


def test_a_cupboard_flush_with_a_wall_lets_no_ray_past_the_wall():
    wall, cupboard = Wall((3, 0), (3, 4), "metal", 0.01), Obstacle(box(2.4, 0.5, 3, 3.5), 2.8, "wood")
    for router, device in (((1, 2, 2), (5, 2.2, 1)), ((5, 2, 2), (1, 2.2, 1))):
        assert abs(field(room(router, walls=(wall,), obstacles=(cupboard,)), [device])[0]) < 1e-7


@pytest.mark.parametrize(
    ("router", "obstacles"),
    [
        ((-0.1, 2, 2), ()),
        ((0, 2, 2), ()),
        ((0, 0, 2), ()),
        ((-0.1, -0.1, 2), ()),
        ((-0.1, -0.2, 2), ()),
        ((1, 2, 2), (Obstacle(box(0.8, 1.8, 1.2, 2.2), 2.8, "metal"),)),
        ((1, 2, 2), (Obstacle(box(3.8, 2.8, 4.2, 3.2), 2.8, "metal"),)),
    ],
)
def test_ends_that_a_rough_plan_puts_in_a_wall_or_pillar_still_see_the_room(router, obstacles):
    devices = np.array([[4, 3, 1.2], [6.05, 1, 1.2]])
    paths = trace(room(router, obstacles=obstacles), 0, devices, reflections=0, diffraction=False)
    assert paths.amplitude[:, 0] == pytest.approx(free_space(np.linalg.norm(devices - router, axis=1)), rel=0.01)


def test_a_router_well_outside_is_heard_through_the_wall():
    found = field(room((-3, 2, 1.5), material="brick"), [[2, 2, 1.5]], reflections=0, diffraction=False)
    assert abs(found[0]) == pytest.approx(abs(slab("brick", 0.2, 1.0)[1][0] * free_space(5)), rel=0.02)


def test_no_positions_and_a_position_at_the_router_are_traced():
    assert trace(room(), 0, np.empty((0, 3))).amplitude.shape == (0, 48)
    paths = trace(room(), 0, np.array([[1.1, 1.3, 2.0], [1.1, 1.3, 1.0]]))
    assert all(np.isfinite(column).all() for column in vars(paths).values())
    assert abs(paths.amplitude).max() < 1
    assert paths.amplitude[1, 0] == pytest.approx(free_space(1), rel=1e-3)
