"""Links in a tidy twin."""

from dataclasses import replace

import numpy as np
import pytest

from edge.csi.readings import SIGNALS, FeatureSettings
from edge.csi.subcarriers import SPACING_HZ, subcarrier_indices
from edge.site import Router, Site
from tests.support.radio.tidy import channels
from trainer import twin
from trainer.twin.tidy import ideal_csi
from trainer.twin.tracing.diffuse import diffuse_paths

SQUARE = ((0, 0), (6, 0), (6, 6), (0, 6))
ROOM = Site("room", SQUARE, (Router("a", (0.5, 0.5, 2), 45), Router("b", (5.5, 0.5, 2), 135)))
rng = np.random.default_rng


def at_height(site, xy):
    return np.column_stack([xy, np.full(len(xy), site.device_height)])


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
