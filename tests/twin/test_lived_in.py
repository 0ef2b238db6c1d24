"""The twin of real life: furniture and doors, antennas, bodies, scatter, and the readings that come of them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.constants import speed_of_light
from scipy.spatial.transform import Rotation

from edge.csi import FeatureSettings, assemble_frames, read_capture, read_frames
from edge.csi.antennas import CASE_M, INNER_CORE, STOCK_ANTENNAS
from edge.csi.cir import LEAD, TAPS
from edge.csi.readings import SIGNALS
from edge.site import Router, Site, Wall, read_site
from edge.site.geometry import barriers, crosses, edges, inside
from trainer.twin import Carriage, Phones, RouterArray, carry, instruments, perturb, random_points, sense, trace
from trainer.twin.links import Links
from trainer.twin.people.bodies import body_gain
from trainer.twin.tidy import at_cores
from trainer.twin.tracing.diffuse import DiffuseMultipath
from trainer.twin.tracing.furnishing import BODY, Door, doorways
from trainer.twin.tracing.multipath import Paths
from trainer.twin.tracing.twins import add_people

FLAT = read_site(Path(__file__).parents[2] / "benchmarks/sites/flat.toml")
ROOM = Site("room", ((0, 0), (8, 0), (8, 6), (0, 6)), (Router("a", (0.5, 3, 1.6), 0), Router("b", (7.5, 3, 1.6), 180)))
WAVELENGTH = speed_of_light / ROOM.centre_hz
TWO_LOOKS = FeatureSettings(looks=2)
rng = np.random.default_rng


def bare(life=1.0, seed=0, site=ROOM):
    """A twin with nothing in it but its plan."""
    return replace(perturb(site, rng(seed), 0, life), obstacles=())


def sphere(count):
    vectors = rng(0).normal(size=(count, 3)).astype(np.float32)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def horizon(degrees):
    radians = np.radians(degrees)
    return np.stack([np.cos(radians), np.sin(radians), 0 * radians], axis=-1).astype(np.float32)


def delay_spread_ns(readings):
    profile, delay_ns = (abs(readings.taps[..., :TAPS]) ** 2).sum(1), np.arange(TAPS) * 12.5
    profile /= profile.sum(1, keepdims=True)
    return np.median(np.sqrt(profile @ delay_ns**2 - (profile @ delay_ns) ** 2))


def test_life_adds_to_the_same_building():
    tidy, lived = perturb(FLAT, rng(1)), perturb(FLAT, rng(1), life=1)
    assert (tidy.life, tidy.outline, tidy.walls) == (0, lived.outline, lived.walls[: len(FLAT.walls)])
    assert lived == perturb(FLAT, rng(1), life=1)
    added = [each for each in lived.obstacles if each not in tidy.obstacles and each.material != BODY]
    assert len(added) >= 2
    for each in added:
        sides = edges(each.outline)
        assert inside(lived.outline, each.outline).all()
        assert not crosses(sides[:, 0], sides[:, 1], barriers(tidy)[: len(FLAT.outline) + len(FLAT.walls)]).any()


def test_doorways_are_the_gaps_of_a_doors_width():
    walls = (
        Wall((4, 0), (4, 2)),  # A door to the next wall,
        Wall((4, 2.9), (4, 5.2)),  # and one to the outline.
        Wall((0, 4), (2, 4)),  # Too wide a gap.
        Wall((8, 1), (4.8, 1)),  # A door to the side of the first wall.
        Wall((6, 6), (6, 5)),  # A corner is no jamb, though a wall stands ahead of it.
        Wall((6, 5), (7, 5)),
        Wall((5, 4), (8, 4)),
    )
    found = {tuple(gap.mean(axis=0).round(2)) for gap in doorways(replace(ROOM, walls=walls))}
    assert found == {(4, 2.45), (4, 5.6), (4.4, 1), (7.5, 5), (4.5, 4)}


def test_doors_open_and_shut_between_visits():
    twin = perturb(replace(ROOM, walls=(Wall((4, 0), (4, 2)), Wall((4, 2.9), (4, 6)))), rng(0), 0, life=1)
    visits = [add_people(twin, rng(seed)) for seed in range(20)]
    assert all([isinstance(wall, Door) for wall in each.walls] == [False, False, True] for each in visits)
    assert 2 < sum(each.walls[2].end == pytest.approx((4, 2.9)) for each in visits) < 14


def test_the_inner_antenna_is_somewhere_in_the_case_unless_the_plan_says_where():
    stated = ((0, 0, 0), (0, 0.06, 0), (0, 0.12, 0))
    site = replace(ROOM, routers=(*ROOM.routers, Router("c", (4, 1, 2), 0, stated)))
    twins = [perturb(site, rng(seed), life=1) for seed in range(8)]
    first, second, third = (np.array([each.routers[k].antennas for each in twins]) for k in range(3))
    assert abs(np.delete(first - STOCK_ANTENNAS, INNER_CORE, axis=1)).max() < 0.005
    assert abs(third - stated).max() < 0.005
    inner = first[:, INNER_CORE]
    assert (abs(inner - inner.clip(*CASE_M)) < 0.012).all()
    assert (np.ptp(inner, axis=0) > 0.4 * np.ptp(CASE_M, axis=0)).all()
    assert abs(inner - second[:, INNER_CORE]).max() < 0.02


def test_the_inner_antenna_is_deaf_at_2_4_ghz():
    twin = bare(site=replace(ROOM, channel=6, bandwidth=20))
    readings = sense(twin, carry(twin, np.array([[4.0, 2.0]] * 5), rng(0)), FeatureSettings(bandwidth=20), rng(0))
    assert np.isfinite(readings.power_dbm).all(axis=0).tolist() == [True, True, False, True]


def test_without_life_each_core_meets_the_traced_paths_as_plane_waves():
    twin = bare(life=0)
    poses = carry(twin, random_points(twin, 5, rng(0)), rng(0))
    assert (poses.position[:, 2] == twin.device_height).all()
    ((_, channel),) = Links(twin, 0).batches(poses, Phones.draw(1, rng(0)), 12)
    ideal = at_cores(twin, 0, trace(twin, 0, poses.position, max_paths=12))
    assert channel.amplitude[:, :, 0, :12] == pytest.approx(ideal, rel=1e-3)


def test_a_real_array_departs_from_the_ideal_by_its_life():
    def departure_degrees(life):
        errors = []
        for seed in range(6):
            twin, around = bare(life, seed), horizon(np.arange(0, 360, 3))
            ideal = RouterArray.of(replace(twin, life=0), 0).steering(around)[0]
            errors.append(np.angle(RouterArray.of(twin, 0).steering(around)[0] / ideal))
        return np.degrees(np.median(np.abs(errors)))

    assert 3 < departure_degrees(0.3) < 0.5 * departure_degrees(1) < 30


def test_a_routers_inner_antenna_turns_with_it_and_coupling_is_reciprocal():
    twin = bare()
    one, other = (RouterArray.of(replace(twin, routers=(replace(twin.routers[0], yaw=yaw),)), 0) for yaw in (0.0, 70.0))
    assert one.coupling == pytest.approx(one.coupling.T)
    one, other = (replace(each, coupling=np.eye(4)) for each in (one, other))
    bearings = np.arange(0, 360, 20)
    turned = other.steering(horizon(bearings + 70))[0, :, INNER_CORE]
    assert turned == pytest.approx(one.steering(horizon(bearings))[0, :, INNER_CORE], abs=1e-3)


def test_phones_radiate_their_power_unevenly_and_their_patterns_turn_with_them():
    phones, around = Phones.draw(200, rng(0)), np.broadcast_to(sphere(400), (200, 400, 3))
    level = np.broadcast_to(np.eye(3, dtype=np.float32), (200, 3, 3))
    gain = (abs(phones.fields(level, around, WAVELENGTH)) ** 2).sum(axis=0)
    assert gain.mean() == pytest.approx(1, abs=0.03)
    assert 2 < np.log10(gain).std(axis=2).mean() * 10 < 5
    assert abs(np.corrcoef(gain[:, 0].ravel(), gain[:, 1].ravel())[0, 1]) < 0.1
    turn = Rotation.random(200, 0).as_matrix().astype(np.float32)
    turned = (abs(phones.fields(turn, around @ turn.swapaxes(1, 2), WAVELENGTH)) ** 2).sum(axis=0)
    assert turned == pytest.approx(gain, abs=0.01)


def test_a_direct_path_keeps_its_polarisation_and_bounces_keep_the_power():
    departure, field = sphere(50)[None], rng(1).normal(size=(2, 1, 1, 50)) + 0j
    scatter, nothing = DiffuseMultipath(bare(), 0), np.zeros((1, 50))
    direct, bounced = (
        scatter.depolarised(Paths(nothing, nothing, -departure, departure, nothing + count), field) for count in (0, 2)
    )
    assert direct == pytest.approx(field * np.array([1, -1])[:, None, None, None])
    assert (abs(bounced) ** 2).sum(0) == pytest.approx((abs(field) ** 2).sum(0), rel=1e-4)
    assert abs(bounced - direct).mean() > 0.1


def test_each_carriage_has_its_height_and_a_take_keeps_its_grip():
    twin, xy = bare(), np.full((400, 2), 3.0)
    poses = carry(twin, xy, rng(0))
    heights = [np.median(poses.position[poses.carriage == each, 2]) for each in list(Carriage)[:4]]
    assert heights == pytest.approx([1.2, 0.85, 1.57, 0.7], abs=0.07)
    walk = carry(twin, xy[:2], rng(0), Carriage.HAND, heading=np.array([0, np.pi / 2]), take=0)
    assert walk.position[0, 2] == walk.position[1, 2]
    assert walk.body[0].real < -0.2 and walk.body[1] == pytest.approx(1j * walk.body[0])
    assert (walk.attitude[0, :, 2] * [-1, 0, 1] >= 0).all()  # The screen faces up and back, at its reader.
    assert (carry(replace(twin, device_height=0.3), xy, rng(0)).carriage == Carriage.MOUNT).all()


@pytest.mark.parametrize(("carriage", "least_db", "most_db"), [(Carriage.HAND, 12, 22), (Carriage.POCKET, 17, 30)])
def test_a_body_shadows_what_lies_behind_it_and_mirrors_the_rest(carriage, least_db, most_db):
    poses = carry(bare(), np.full((100, 2), 3.0), rng(0), carriage)
    degrees = np.degrees(np.angle(poses.body))[:, None] + np.arange(0, 180.1, 0.25)
    field = body_gain(poses, horizon(degrees), WAVELENGTH)
    assert least_db < -10 * np.log10(np.mean(abs(field[:, :20]) ** 2)) < most_db
    assert 1 < np.mean(abs(field[:, -240:]) ** 2) < 2.9
    assert abs(np.diff(field)).max() < 0.3
    grazing = np.angle(poses.body) + np.arcsin(poses.radius / abs(poses.body))
    edge = abs(body_gain(poses, horizon(np.degrees(grazing))[:, None], WAVELENGTH))
    assert np.median(edge) == pytest.approx(0.5, abs=0.07)


def test_nobody_shadows_a_phone_on_a_table_or_a_ray_over_the_head():
    twin, xy = bare(), np.full((20, 2), 3.0)
    assert (body_gain(carry(twin, xy, rng(0), Carriage.TABLE), sphere(20)[:, None], WAVELENGTH) == 1).all()
    held = carry(twin, xy, rng(0), Carriage.HAND, heading=0.0)
    steep = np.broadcast_to(np.float32([-0.1, 0, 0.995]), (20, 1, 3))
    assert abs(body_gain(held, steep, WAVELENGTH)) == pytest.approx(1, abs=0.2)


def test_turning_round_swaps_which_router_is_louder():
    twin, heading = bare(), np.repeat([0, np.pi], 150)
    poses = carry(twin, rng(0).normal([4, 3], 0.2, (300, 2)), rng(0), Carriage.HAND, heading)
    readings = sense(twin, poses, TWO_LOOKS, rng(0), receivers=instruments(twin, "csi", rng(0), calibrated=True))
    facing = (readings.time < 150) == (readings.router == 1)
    assert 2 < readings.power_dbm[facing].mean() - readings.power_dbm[~facing].mean() < 12


def test_the_scatter_stays_with_a_still_device_and_fades_within_a_wavelength():
    twin = bare()
    position = np.array([[4, 3, 1.2]]) + np.outer([0, 0, 0.04, 2], [WAVELENGTH, 0, 0])
    antennas = np.stack([position] * 2, axis=1)
    tail = DiffuseMultipath(twin, 0).taps(trace(twin, 0, position), antennas, np.ones((4, 4)), np.eye(4)).amplitude
    flat = tail.reshape(4, -1) / np.linalg.norm(tail.reshape(4, -1), axis=1, keepdims=True)
    same, near, far = abs(flat[1:] @ flat[0].conj())
    assert same == pytest.approx(1) and near > 0.95 and far < 0.5
    assert abs(np.vdot(tail[0, :, 0], tail[0, :, 1])) < 0.5 * np.vdot(tail[0, :, 0], tail[0, :, 0]).real


def test_the_delay_spread_is_that_of_real_captures(shared):
    real = [
        delay_spread_ns(read_frames(assemble_frames(read_capture(path)), FeatureSettings()))
        for path in (shared / "captures").glob("ac86u_80_ubi_*.pcap")
    ]
    twin = perturb(FLAT, rng(0), life=1)
    readings = sense(twin, carry(twin, random_points(twin, 80, rng(0)), rng(0)), FeatureSettings(), rng(0), antennas=1)
    assert min(real) - 2 < delay_spread_ns(readings) < max(real)


def test_frames_have_the_width_and_the_antennas_that_were_asked_for():
    twin, width, antennas = bare(), np.tile([20, 40, 80], 80), np.repeat([1, 2], 120)
    poses = carry(twin, random_points(twin, 240, rng(0)), rng(0))
    readings = sense(twin, poses, TWO_LOOKS, rng(0), width=width, antennas=antennas)
    pose = readings.time.astype(int)
    assert len(readings) > 0.94 * 480
    assert np.mean(readings.width == width[pose]) > 0.98
    assert np.mean(readings.taps[..., TAPS:].any(axis=(1, 2)) == (antennas[pose] == 2)) > 0.88
    for each in (20, 40):
        assert readings.power_dbm[width[pose] == each].mean() == pytest.approx(readings.power_dbm.mean(), abs=2)
        profile = (abs(readings.taps[width[pose] == each, :, :TAPS]) ** 2).sum(1).mean(0)
        assert profile[LEAD] > 0.5 * profile.sum()


@pytest.mark.parametrize("signal", SIGNALS)
def test_readings_are_louder_near_a_router(signal):
    twin, xy = bare(), np.array([[1.5, 3.0], [6.5, 3.0]]).repeat(100, axis=0)
    receivers, phone = instruments(twin, signal, rng(0), calibrated=True), Phones.draw(1, rng(0))
    readings = sense(twin, carry(twin, xy, rng(0)), FeatureSettings(signal), rng(0), phone, receivers)
    near = (readings.time < 100) == (readings.router == 0)
    assert readings.power_dbm[near, 0].mean() - readings.power_dbm[~near, 0].mean() > 5
    assert len(sense(twin, carry(twin, xy[:0], rng(0)), FeatureSettings(signal), rng(0))) == 0
