"""Links in a lived-in twin, and the readings that come of them."""

from pathlib import Path

import numpy as np
import pytest

from edge.csi import FeatureSettings, assemble_frames, read_capture, read_frames
from edge.csi.cir import LEAD, TAPS
from edge.csi.readings import SIGNALS
from edge.site import read_site
from tests.support.radio.bare import WAVELENGTH, bare, sphere
from trainer.twin import Carriage, Phones, carry, instruments, perturb, random_points, sense, trace
from trainer.twin.links import Links
from trainer.twin.tidy import at_cores
from trainer.twin.tracing.diffuse import DiffuseMultipath
from trainer.twin.tracing.multipath import Paths

FLAT = read_site(Path(__file__).parents[2] / "benchmarks/sites/flat.toml")
TWO_LOOKS = FeatureSettings(looks=2)
rng = np.random.default_rng


def delay_spread_ns(readings):
    profile, delay_ns = (abs(readings.taps[..., :TAPS]) ** 2).sum(1), np.arange(TAPS) * 12.5
    profile /= profile.sum(1, keepdims=True)
    return np.median(np.sqrt(profile @ delay_ns**2 - (profile @ delay_ns) ** 2))


def test_without_life_each_core_meets_the_traced_paths_as_plane_waves():
    twin = bare(life=0)
    poses = carry(twin, random_points(twin, 5, rng(0)), rng(0))
    assert (poses.position[:, 2] == twin.device_height).all()
    ((_, channel),) = Links(twin, 0).batches(poses, Phones.draw(1, rng(0)), 12)
    ideal = at_cores(twin, 0, trace(twin, 0, poses.position, max_paths=12))
    assert channel.amplitude[:, :, 0, :12] == pytest.approx(ideal, rel=1e-3)


def test_a_direct_path_keeps_its_polarisation_and_bounces_keep_the_power():
    departure, field = sphere(50)[None], rng(1).normal(size=(2, 1, 1, 50)) + 0j
    scatter, nothing = DiffuseMultipath(bare(), 0), np.zeros((1, 50))
    direct, bounced = (
        scatter.depolarised(Paths(nothing, nothing, -departure, departure, nothing + count), field) for count in (0, 2)
    )
    assert direct == pytest.approx(field * np.array([1, -1])[:, None, None, None])
    assert (abs(bounced) ** 2).sum(0) == pytest.approx((abs(field) ** 2).sum(0), rel=1e-4)
    assert abs(bounced - direct).mean() > 0.1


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
