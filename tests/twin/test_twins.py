"""Perturbed sites, walks, channels and the receiver."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import speed_of_light

from edge.csi.antennas import STOCK_ANTENNAS
from edge.csi.channels import chanspec
from edge.csi.datagrams import parse_datagrams
from edge.csi.frames import assemble_frames
from edge.csi.readings import SIGNALS, FeatureSettings
from edge.csi.subcarriers import SPACING_HZ, occupied, receiver_filter, rotation, subcarrier_indices, trusted
from edge.errors import InputError
from edge.site import Obstacle, Router, Site, read_site
from edge.site.geometry import barriers, crosses, inside, self_crossing, walkable
from tests.support.radio.tidy import channels
from trainer import twin
from trainer.twin.radios.firmware import payloads
from trainer.twin.radios.receiver import DEVICE_DBM
from trainer.twin.tidy import ideal_csi
from trainer.twin.tracing.diffuse import diffuse_paths

SITES = {path.stem: path for path in (Path(__file__).parents[2] / "benchmarks/sites").glob("*.toml")}
SQUARE = ((0, 0), (6, 0), (6, 6), (0, 6))
ROOM = Site("room", SQUARE, (Router("a", (0.5, 0.5, 2), 45), Router("b", (5.5, 0.5, 2), 135)))
rng = np.random.default_rng


def at_height(site, xy):
    return np.column_stack([xy, np.full(len(xy), site.device_height)])


def test_no_strength_leaves_the_plan_and_fills_in_the_routers():
    site = replace(read_site(SITES["flat"]), routers=(Router("bare"), Router("placed", (1, 1, 2), 30)))
    same = twin.perturb(site, rng(0), 0)
    assert (same.outline, same.walls, same.obstacles, same.height) == (site.outline, site.walls, site.obstacles, 2.6)
    assert same.routers[1].position == (1, 1, 2)
    assert walkable(site, same.routers[0].position[:2])
    assert same.routers[0].antennas == STOCK_ANTENNAS


def test_twins_differ_by_seed_and_stay_near_the_plan():
    site = read_site(SITES["ell"])
    twins = [twin.perturb(site, rng(seed)) for seed in range(12)]
    assert twins[0] == twin.perturb(site, rng(0)) != twins[1]
    assert 0.02 < np.std([np.subtract(each.outline, site.outline) for each in twins]) < 0.1
    for each in twins:
        assert self_crossing(each.outline) is None
        assert len(each.obstacles) > len(site.obstacles)
        assert inside(each.outline, [router.position[:2] for router in each.routers]).all()


def test_seen_from_the_front_a_stock_routers_antennas_are_cores_1_3_and_0():
    facing_the_reader = twin.antenna_offsets(Router("a", yaw=270))
    assert facing_the_reader[[1, 3, 0]] == pytest.approx(np.outer([-0.086, 0, 0.086], [1, 0, 0]))


def test_antennas_turn_with_the_router():
    router = Router("a", yaw=90, antennas=((1, 0, 0), (0, 1, 0.5)))
    assert twin.antenna_offsets(router) == pytest.approx(np.array([[0, 1, 0], [-1, 0, 0.5]]))


@pytest.mark.parametrize("name", sorted(SITES))
def test_walks_pass_through_nothing_at_walking_pace_and_pause(name):
    site = read_site(SITES[name])
    route = twin.random_walk(site, 120, rng(1))
    speed = np.linalg.norm(np.diff(route, axis=0), axis=1) * 10
    assert route.shape == (1200, 2)
    assert walkable(site, route).all()
    assert not crosses(route[:-1], route[1:], barriers(site)).any()
    assert speed.max() < 1.4
    assert 0.02 < np.mean(speed == 0) < 0.5
    assert np.ptp(route, axis=0).max() > 0.5 * np.ptp(site.outline, axis=0).min()


def test_a_cramped_floor_is_still_walked_and_a_full_one_is_refused():
    cupboard = replace(ROOM, outline=((0, 0), (0.25, 0), (0.25, 0.25), (0, 0.25)))
    assert walkable(cupboard, twin.random_walk(cupboard, 5, rng(0))).all()
    tunnel = replace(ROOM, outline=((0, 0), (1, 0), (400, 399), (400, 400)))
    assert walkable(tunnel, twin.random_points(tunnel, 2000, rng(0))).sum() == 2000
    with pytest.raises(InputError, match="no floor to stand on"):
        twin.random_points(replace(ROOM, obstacles=(Obstacle(SQUARE),)), 1, rng(0))


@settings(max_examples=8)
@given(st.lists(st.floats(1.5, 9), min_size=3, max_size=10), st.integers(0, 1000))
def test_any_outline_gives_causal_paths_no_stronger_than_free_space(radii, seed):
    turns = np.exp(2j * np.pi * np.arange(len(radii)) / len(radii)) * radii
    site = twin.perturb(Site("star", tuple(zip(turns.real, turns.imag, strict=True)), (Router("a"),)), rng(seed), 2)
    positions = at_height(site, twin.random_points(site, 30, rng(seed)))
    paths = twin.trace(site, 0, positions)
    metres, found = paths.delay_s * speed_of_light, paths.amplitude != 0
    assert found[:, 0].all()
    assert (metres > np.linalg.norm(positions - site.routers[0].position, axis=1)[:, None] - 1e-3)[found].all()
    ripple = 1.6  # The lit side of a top's shadow is up to 17% stronger, and a ray may pass several.
    assert (abs(paths.amplitude) * metres < ripple * speed_of_light / site.centre_hz / (4 * np.pi)).all()
    assert np.linalg.norm(paths.arrival[found], axis=-1) == pytest.approx(1, abs=1e-4)


def test_pruning_loses_little_power():
    site = twin.perturb(read_site(SITES["flat"]), rng(2))
    positions = at_height(site, twin.random_points(site, 100, rng(2)))
    few, many = ((abs(twin.trace(site, 0, positions, max_paths=count).amplitude) ** 2).sum(1) for count in (48, 300))
    assert np.quantile(10 * np.log10(many / few), 0.9) < 0.5


def test_a_plane_wave_at_each_core_is_what_tracing_that_antenna_gives():
    site = replace(ROOM, routers=(Router("a", (0.9, 0.7, 2), 45, ((0, 0.02, 0), (0.01, -0.02, 0.01))),))
    device = np.array([[5.0, 4.0, 1.2]])
    found = ideal_csi(site, 0, twin.trace(site, 0, device, 1))[0]
    for core, offset in enumerate(twin.antenna_offsets(site.routers[0])):
        paths = twin.trace(
            replace(site, routers=(Router("a", tuple(offset + site.routers[0].position)),)), 0, device, 1
        )
        exact = paths.amplitude[0] @ np.exp(
            -2j * np.pi * np.outer(paths.delay_s[0], subcarrier_indices(80) * SPACING_HZ)
        )
        assert abs(found[core] - exact).max() < 0.08 * abs(exact).max()
    assert not found[2:].any()


def test_the_tail_follows_the_first_path_and_stays_while_the_device_does():
    xy = np.array([[3, 3], [3, 3], [3.1, 3]])
    traced = twin.trace(ROOM, 0, at_height(ROOM, xy))
    tail = diffuse_paths(ROOM, traced, xy, rng(0))
    assert (tail.delay_s >= traced.first_delay_s).all()
    assert 0.02 < (abs(tail.amplitude) ** 2).sum() / (abs(traced.amplitude) ** 2).sum() < 0.3
    assert (tail.amplitude[0] == tail.amplitude[1]).all()
    assert abs(np.vdot(tail.amplitude[0], tail.amplitude[2])) < 0.6 * np.vdot(tail.amplitude[0], tail.amplitude[0]).real


def test_turning_the_device_changes_its_power_a_little():
    found = channels(ROOM, np.tile([3.0, 3.0], (36, 1)), rng(0), heading=np.radians(np.arange(36) * 10))
    assert (found.shape, found.dtype) == ((36, 2, 4, 256), np.complex64)
    assert 0.2 < np.std(10 * np.log10((abs(found[:, 0]) ** 2).mean(axis=(1, 2)))) < 3


def heard_flat(bandwidth, dbm, frames=1500, **options):
    receiver = twin.Receiver(rng(3), bandwidth, **options)
    flat = np.full((frames, 4, len(subcarrier_indices(bandwidth))), 10 ** ((dbm - DEVICE_DBM) / 20), np.complex64)
    return receiver, receiver.receive(flat)


@pytest.mark.parametrize("bandwidth", [20, 40, 80])
def test_the_receiver_has_the_faults_measured_on_real_captures(bandwidth):
    receiver, frames = heard_flat(bandwidth, -40)
    assert len(frames) / 1500 == pytest.approx(0.97, abs=0.015)
    assert (frames.power_dbm == np.rint(frames.power_dbm)).all()
    assert frames.power_dbm.mean(axis=0) == pytest.approx(-40 + receiver.gain_db, abs=0.1)
    assert frames.power_dbm.std(axis=0) == pytest.approx([0.65] * 4, abs=0.25)
    assert frames.csi[..., ~occupied(bandwidth)].all()

    csi = frames.csi * trusted(bandwidth) / (rotation(bandwidth) * receiver_filter(bandwidth))
    narrow = abs(csi[:, 0, 5:20]).mean(axis=1) < 0.1 * abs(csi[:, 0]).max(axis=1)
    assert narrow.mean() == pytest.approx(0.024 * (bandwidth > 20), abs=0.012)
    csi = csi[~narrow]
    steps_db = abs(np.diff(10 * np.log10((abs(csi) ** 2).mean(axis=2)), axis=0))
    assert 0.02 < np.mean(steps_db > 1.5) < 0.55
    assert np.median(steps_db[steps_db > 1.5]) == pytest.approx(3, abs=0.2)

    delay_ns = -np.angle((csi[..., 1:] * csi[..., :-1].conj()).sum(axis=2)) / (2 * np.pi * SPACING_HZ) * 1e9
    common = delay_ns.min(axis=1)
    assert np.quantile(common, [0.01, 0.465, 0.9]) == pytest.approx([95, 120, 143], abs=4)
    assert np.mean(common > 150) == pytest.approx(0.06, abs=0.025)
    between = (delay_ns[:, 0] - delay_ns[:, 1]) * bandwidth / 1e3
    assert 0.2 < np.mean(abs(np.diff(between)) > 0.125) < 0.4

    assert abs(np.exp(1j * np.angle(csi[:, 0, 5])).mean()) < 0.1
    steady = csi[abs(between) < 0.125]
    error = np.angle((steady[:, 0] * steady[:, 1].conj()).sum(1) * np.exp(1j * (receiver.phase[1] - receiver.phase[0])))
    assert 1 < np.degrees(np.sqrt(np.mean(error**2))) < 2
    before = receiver.phase
    receiver.reboot()
    assert not np.allclose(before, receiver.phase)


@pytest.mark.parametrize(("dbm", "low_db", "high_db"), [(-35, -43, -39), (-50, -35, -29)])
def test_noise_is_as_measured(dbm, low_db, high_db):
    _, frames = heard_flat(80, dbm, 200, calibrated=True)
    size = abs(frames.csi[..., trusted(80)])
    size /= size.mean(axis=2, keepdims=True)
    along = np.median(np.var(size / np.median(size, axis=0), axis=2))  # Half of the noise changes the magnitude.
    assert low_db < 10 * np.log10(2 * along) < high_db


def test_a_faint_frame_is_not_heard():
    assert len(heard_flat(20, -100, 10)[1]) == 0


@pytest.mark.parametrize("bandwidth", [20, 40, 80])
def test_payloads_decode_to_the_frames_that_were_heard(bandwidth):
    flat = np.full((20, 4, len(subcarrier_indices(bandwidth))), 1e-3, np.complex64)
    flat[:, 3] = 0
    sent = twin.Receiver(rng(0), bandwidth).receive(flat, sender=0xA1B2C3D4E5F6, sequence=np.arange(20) + 4090)
    datagrams = parse_datagrams(*payloads(sent, chanspec(157, bandwidth)))
    read = assemble_frames(datagrams)
    assert datagrams.kind == ("4366c0", bandwidth, "rssi")
    for column in ("time", "sender", "sequence", "cores", "power_dbm"):
        np.testing.assert_array_equal(getattr(read, column), getattr(sent, column))
    assert read.csi[..., trusted(bandwidth)] == pytest.approx(sent.csi[..., trusted(bandwidth)], rel=1e-3)


@pytest.mark.parametrize("signal", SIGNALS)
def test_fingerprints_are_louder_near_a_router(signal):
    xy = np.array([[1.0, 1.0], [5.0, 1.0]]).repeat(150, axis=0)
    receivers = twin.instruments(ROOM, signal, rng(0), calibrated=True)
    found = twin.observe(ROOM, xy, FeatureSettings(signal), rng(0), receivers=receivers)
    assert found.heard.all()
    near_a, near_b = found.power_dbm.reshape(2, 150, 2).mean(axis=1) @ [1, -1]
    assert near_a > 5 > -5 > near_b
    if signal == "cir":
        assert found.delay_ns[0, 1] == pytest.approx(np.linalg.norm([4.5, 0.5, 0.8]) / 0.3, abs=12.5)
