"""The default network's parts, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import softmax
from scipy.stats import multivariate_t

from edge.csi.antennas import INNER_CORE, STOCK_ANTENNAS
from edge.csi.cir import LEAD, TAPS
from edge.locate.model.calibration import best_rotation
from edge.locate.model.grid import Grid
from edge.locate.model.shadow import HEADINGS
from tests.support.studio import PLAN, pretrained
from trainer.methods.default.calibration.offsets import best_offsets, inner_place
from trainer.methods.default.calibration.smoother import Smoother, StrideSmoother
from trainer.methods.default.model import hermitian, level_attention, level_maps
from trainer.methods.default.model.arrays import planned_arrays
from trainer.methods.default.model.channel import SiteParameters
from trainer.methods.default.model.delay_bins import DELAY_BINS
from trainer.methods.default.model.likelihood import Cores, Likelihood
from trainer.methods.default.model.network import TapAttention, pairs_of
from trainer.methods.default.model.places import Places
from trainer.methods.default.model.queries import make_queries
from trainer.methods.default.model.radio_map import RadioMap

EVERY = torch.ones(4, 4, dtype=torch.bool)
OFFSETS = np.array([0, 1, -2, 2.5])


class World:
    """The untrained model of the studio, and taps [place, router, core, tap] drawn from its clear state."""

    @torch.no_grad()
    def __init__(self, site=PLAN):
        radio_map = RadioMap.blank(site, "csi").traced(range(4), 0)
        self.links = radio_map.links(80).at(radio_map.cells)
        self.likelihood, self.site_parameters = Likelihood(), SiteParameters(planned_arrays(site))
        self.keys = self.likelihood.keys(self.links, self.site_parameters, Cores(EVERY, EVERY), True)
        self.covariance = hermitian.unpack(
            self.likelihood.channel(self.links, self.site_parameters, True).covariance
        ).numpy()
        lower = np.linalg.cholesky(self.covariance[:, :, 0])
        noise = np.random.default_rng(0).normal(size=(*lower.shape[:-1], 2)) @ [[1], [1j]]
        self.taps = (lower @ noise)[..., 0].transpose(1, 0, 3, 2)
        self.ones = torch.ones(4, len(self.taps))


def queries_of(taps):
    whole = np.zeros((*taps.shape[:3], TAPS), np.complex64)
    whole[..., LEAD - 1 : LEAD - 1 + DELAY_BINS] = taps
    return make_queries(
        torch.view_as_real(torch.from_numpy(whole)),
        torch.full(taps.shape[:2], torch.nan),
        torch.full(taps.shape[:2], 80),
    )


def rotated(taps):
    return taps * np.exp(1j * OFFSETS)[:, None]


@pytest.fixture(scope="module")
def world():
    return World()


def test_packed_matrices_invert_as_complex_ones_do_and_have_their_gradients():
    torch.manual_seed(0)
    parts = torch.randn(2, 5, 9, 4, requires_grad=True)
    packed = hermitian.outer(*parts).sum(1)
    inverse, log_determinant = hermitian.invert(packed)
    exact = torch.linalg.inv(hermitian.unpack(packed))
    torch.testing.assert_close(hermitian.unpack(inverse), exact)
    weights = torch.randn(5, 4, 4)
    ours = (inverse * weights).sum() + log_determinant.sum()
    theirs = ((exact.real + exact.imag) * weights).sum() - torch.linalg.slogdet(exact)[1].sum()
    torch.testing.assert_close(*(torch.autograd.grad(each, parts, retain_graph=True) for each in (ours, theirs)))


def test_a_query_times_a_key_gives_the_complex_angular_central_gaussian(world):
    taps = world.taps[:9, 0] / np.linalg.norm(world.taps[:9, 0], axis=(1, 2), keepdims=True)
    covariance = world.covariance[0]
    distance = np.einsum("wat,pstab,wbt->wsp", taps.conj(), np.linalg.inv(covariance), taps).real
    exact = -4 * DELAY_BINS * np.log(distance) - np.linalg.slogdet(covariance)[1].sum(2).T
    np.testing.assert_allclose(world.keys.against(queries_of(1e3 * world.taps[:9])).log_likelihood[0], exact, atol=0.01)


def attend(world, taps, trust=1, places=None):
    """The exported attention's log-likelihoods [window, state, place], by default at every place; and its pairs."""
    attention, queries = TapAttention({80: world.keys}), queries_of(taps)
    places = torch.arange(attention.places).expand(len(taps), -1) if places is None else places
    matches, key = attention(queries, attention.case(trust * world.ones, 80 * world.ones), places)
    return matches.log_likelihood[0].numpy(), pairs_of(queries, key)[0].numpy() @ [1, 1j]


def test_the_compressed_keys_give_the_exact_likelihood_at_any_places(world):
    exact, scores = world.keys.against(queries_of(world.taps)).log_likelihood[0].numpy(), attend(world, world.taps)[0]
    assert np.corrcoef(scores.ravel(), exact.ravel())[0, 1] > 0.99
    assert abs(softmax(scores / 4, 2) - softmax(exact / 4, 2)).sum(2).mean() < 0.2
    places = np.random.default_rng(0).integers(scores.shape[2], size=(len(scores), 7))
    some = attend(world, world.taps, places=torch.tensor(places))[0]
    np.testing.assert_allclose(some, np.take_along_axis(scores, places[:, None], 2), atol=1e-3)


def test_without_trust_the_phases_between_cores_do_not_count(world):
    def scores(taps, trust):
        return attend(world, taps, trust)[0]

    np.testing.assert_allclose(scores(rotated(world.taps), 0), scores(world.taps, 0), atol=0.02)
    assert np.diagonal(scores(world.taps, 1)[:, 0] - scores(rotated(world.taps), 1)[:, 0]).mean() > 5
    assert not scores(0 * world.taps, 0).any()


def test_the_cores_offsets_are_found_live_from_known_positions(world):
    right, wrong = (
        attend(world, taps, places=torch.arange(len(taps))[:, None])[1] for taps in (world.taps, rotated(world.taps))
    )
    assert abs(np.angle(best_rotation(wrong.sum(0)) * np.exp(1j * OFFSETS))).max() < 0.1
    assert right.sum((1, 2)).real.mean() < 0.75 < 0.95 < wrong.sum((1, 2)).real.mean()


@torch.no_grad()
def test_the_search_finds_the_offsets_to_within_its_step(world):
    noncoherent = world.likelihood.keys(world.links, world.site_parameters, Cores(EVERY, EVERY).noncoherent(), True)
    offsets, gains = best_offsets(queries_of(rotated(world.taps)), world.keys, noncoherent, EVERY, world.ones[0])
    assert abs(np.angle(np.exp(1j * (offsets.numpy() - OFFSETS)))).max() < np.pi / 4
    assert (gains > 0).all()


@pytest.mark.parametrize("inner", [(0.02, 0.06, -0.1), (-0.01, -0.07, -0.13)])
@torch.no_grad()
def test_the_inner_antenna_is_found_wherever_it_is(inner):
    def stock(antennas):
        return replace(PLAN, routers=tuple(replace(router, antennas=antennas) for router in PLAN.routers))

    true = World(stock(tuple(inner if core == INNER_CORE else each for core, each in enumerate(STOCK_ANTENNAS))))
    arrays = planned_arrays(stock(None))
    found = inner_place(queries_of(true.taps), true.links, arrays, arrays.inner == 0, true.ones[0])
    assert found == pytest.approx(inner, abs=0.012)


def test_levels_follow_a_t_distribution_with_a_shared_error_and_skip_silent_routers():
    rng, chance, times = np.random.default_rng(0), level_attention.OTHER_DEVICE_ODDS, level_attention.OTHER_DEVICE_SCALE
    mean, variance = rng.normal(-50, 5, (4, 30)), rng.uniform(4, 20, (4, 30))
    levels, heard = np.array([-48, np.nan, -55, -51]), [0, 2, 3]

    def density(cell, common):
        shape = np.diag(variance[heard, cell]) + common**2
        return multivariate_t(mean[heard, cell], shape, level_attention.DEGREES_OF_FREEDOM).pdf(levels[heard])

    exact = np.array([density(cell, 1.5) + chance * density(cell, 1.5 * times) for cell in range(30)])
    scores = level_attention.LevelAttention(torch.tensor(mean), torch.tensor(variance), 1.5).float()(
        torch.tensor(levels[None]).float()
    )
    np.testing.assert_allclose(scores.softmax(1)[0], exact / exact.sum(), atol=1e-4)


def test_a_map_learns_each_routers_offset_and_a_shadow_that_the_twin_lacks():
    rng, xy = np.random.default_rng(0), Grid.over(PLAN, 0.3).xy
    near = -10 * np.log10(np.linalg.norm(xy - [[[-1, 0]], [[8, 0]]], axis=2) / 4)
    truth = [[-45], [-52]] + 2 * near - 6 * np.exp(-np.square(xy - [2, 4]).sum(1) / 3)
    cells = rng.integers(len(xy), size=150)
    statistics = level_maps.sufficient_statistics(np.eye(len(xy))[cells], truth.T[cells] + rng.normal(0, 2, (150, 2)))
    fitted = level_maps.fit_map(
        level_maps.POWER, near[..., None] * [1, 0, 0], 0 * near, level_maps.residual_basis(Places.at(xy)), statistics
    )
    assert np.sqrt(np.square(fitted.mean - truth).mean()) < 0.8
    assert np.sqrt(fitted.noise) == pytest.approx(2, abs=0.3)


def test_the_smoother_places_a_step_that_says_nothing_between_its_neighbours():
    grid = Grid.over(PLAN)
    scores = -np.square(grid.xy - np.array([[[1, 3]], [[0, 0]], [[1.8, 3]]])).sum(2) / 0.02 * [[1], [0], [1]]
    posterior = Smoother(PLAN, grid, 0.01).posterior(scores.astype(np.float32), np.array([np.inf, 0.4, 0.4]), {})
    assert posterior[1] @ grid.xy == pytest.approx([1.4, 3], abs=0.1)


@pytest.mark.parametrize("heading", range(HEADINGS))
def test_a_strider_goes_on_at_walking_speed_and_came_from_the_other_way(heading):
    grid = Grid.over(PLAN)
    middle = grid.cell_at(grid.xy.mean(0))
    scores = np.zeros((3, HEADINGS + 1, len(grid)), np.float32)
    scores[1], scores[1, heading, middle] = -99, 0
    posterior = StrideSmoother(PLAN, grid, 0.01).posterior(scores, np.array([np.inf, 0.5, 0.5]), {}).sum(1)
    before, _, after = (posterior @ grid.xy - grid.xy[middle]) @ [1, 1j] / np.exp(2j * np.pi * heading / HEADINGS)
    assert after == pytest.approx(0.42, abs=0.08)  # Half a metre, less what the turns take.
    assert before == pytest.approx(-0.42, abs=0.08)


def test_meta_training_moves_every_weight_and_the_graph_can_be_left_out(studio):
    before, after = (pretrained(twins=1, steps=steps).arrays for steps in (0, 4))
    weights = [name for name in after if name.startswith("learned.")]
    assert len(weights) > 10
    assert [name for name in weights if np.array_equal(before[name], after[name])] == []
    assert studio.still_rmse(studio.fit(base=pretrained(twins=1, steps=2, graph=False))) < 0.8
