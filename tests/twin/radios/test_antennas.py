"""The antennas of routers and phones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from edge.csi import FeatureSettings
from edge.csi.antennas import CASE_M, INNER_CORE, STOCK_ANTENNAS
from edge.site import Router
from tests.support.radio.bare import ROOM, WAVELENGTH, bare, horizon, sphere
from trainer.twin import Phones, RouterArray, carry, perturb, sense

rng = np.random.default_rng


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
