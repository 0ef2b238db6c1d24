"""The covariances that allow for a cell's size and for directions that no survey saw."""

import numpy as np
import pytest
import torch

from edge.locate import Grid
from edge.site import Router, Site, Wall
from trainer.methods.default.model.softening import UNSEEN_LOSS, cell_means, with_coverage

SITE = Site("halves", ((0, 0), (4, 0), (4, 3), (0, 3)), (Router("a"),), walls=(Wall((2, 0), (2, 3)),))
GRID = Grid.over(SITE)
X = torch.tensor(GRID.xy[:, 0]).float()


def means(of_cells, outside=()):
    return cell_means(torch.cat([of_cells, torch.tensor(outside)])[None, :, None], GRID.neighbours(SITE))[0, :, 0]


def test_a_mean_keeps_a_slope_and_spreads_what_one_cell_alone_has():
    open_floor = (GRID.neighbours(SITE) >= 0).all(1)
    assert means(X)[open_floor] == pytest.approx(X[open_floor], abs=1e-5)
    spread = means(torch.eye(len(GRID))[GRID.cell_at(np.array([1.1, 1.6]))])
    assert (float(spread.sum()), int(spread.count_nonzero())) == (pytest.approx(1), 9)
    assert float(spread.max()) < 0.5


def test_no_mean_crosses_a_wall_or_touches_a_place_outside():
    beyond = (X > 2).float()
    assert means(beyond, [7.0]).tolist() == pytest.approx([*beyond.tolist(), 7])


def test_phases_count_fully_from_where_the_survey_came_and_less_from_behind():
    azimuth = torch.arange(36) * torch.pi / 18
    arrival = torch.stack([azimuth.cos(), azimuth.sin(), 0 * azimuth], 1).expand(2, -1, -1)
    surveyed = torch.zeros(2, 27)  # The other places are outside.
    surveyed[0, :9] = 5
    softened = with_coverage(torch.ones(2, 36, 1, 1, 4, 4), arrival, surveyed)[:, :, 0, 0]
    assert softened[0, :9] == pytest.approx(1, abs=1e-3)
    assert softened[0, 18:27, 0, 1] == pytest.approx(1 - UNSEEN_LOSS, abs=1e-3)
    assert (softened[0, 27:] == 1).all()
    assert (softened.diagonal(dim1=2, dim2=3) == 1).all()
    assert (softened[1] == 1).all()  # A router that missed the survey has no favoured direction.
    assert torch.linalg.eigvalsh(softened).min() > -1e-5
