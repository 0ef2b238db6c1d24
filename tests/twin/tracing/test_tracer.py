"""What holds of the paths in any plan."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import speed_of_light

from edge.site import Router, Site, read_site
from trainer import twin

SITES = {path.stem: path for path in (Path(__file__).parents[3] / "benchmarks/sites").glob("*.toml")}
rng = np.random.default_rng


def at_height(site, xy):
    return np.column_stack([xy, np.full(len(xy), site.device_height)])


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
