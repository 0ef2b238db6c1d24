"""A grid filter for slow reports of RSSI. They cannot show a step, and their errors last for metres.

So there is one layer, which diffuses but not through walls, and never grows much surer than a single look:

    track(x) ~ (diffused track)(x) L(x)^novelty,    novelty = 1 - exp(-elapsed / MEMORY_S)
    belief = (1 - LONE_SHARE) track + LONE_SHARE L / sum L

The track rules out far places that happen to sound alike. The lone look is where the device is if the track is lost.
"""

import math

import numpy as np

from edge.arrays import Float, Int, Rows
from edge.locate.filter.belief import MIN_SCORE, Beliefs, Score
from edge.locate.model.grid import Grid
from edge.locate.model.power_maps import PowerMaps
from edge.locate.power.likelihood import Expected, Likelihood
from edge.locate.power.pace import USUAL_S
from edge.locate.score.evidence import posterior_of

DIFFUSION_M2_S = 0.5  # Along each axis.
JUMPS_HZ = 0.02  # How often a device turns up somewhere else.
MEMORY_S = 0.7
LONE_SHARE = 0.5
VELOCITY_S, MOVING_M_S = 6.0, 0.2  # The velocity is the belief's, over about the first. The second is as likely rest.
LOOK_S = 5.0  # For the question of inside or outside, one window in this time is new.


class PowerFilter:
    """`neighbours` is the grid's."""

    def __init__(self, maps: PowerMaps, grid: Grid, neighbours: Int) -> None:
        self._expected, self._xy = Expected(maps), (grid.xy @ [1, 1j]).astype(np.complex64)
        self._beside = np.where(neighbours < 0, np.arange(len(grid))[:, None], neighbours).T.copy()
        self._steps_hz = DIFFUSION_M2_S / (2 / 3 * grid.spacing**2)
        self._tracks: dict[int, _Track] = {}

    def clear(self, row: int) -> None:
        self._tracks[row] = _Track(Likelihood(self._expected), len(self._xy))

    def update(self, rows: Rows, time: Float, power_dbm: Float, most_dbm: Float, score: Score) -> Beliefs:
        """Take in what `Reports` gave of each device. The network's `score` is asked too, for the places outside."""
        tracks, windows = [self._tracks[row] for row in rows.tolist()], np.arange(len(rows))
        elapsed_s = abs(time - [track.time for track in tracks])
        posterior = np.stack(
            [self._step(*each) for each in zip(tracks, time.tolist(), power_dbm, most_dbm, strict=True)]
        )
        scores = score(windows, np.ones(len(rows), bool), np.ones(posterior.shape, bool))
        expected = np.log(np.vecdot(posterior, np.exp(np.maximum(scores, MIN_SCORE))))
        velocity = np.array([track.velocity for track in tracks])
        moving = 1 - 1 / (1 + (abs(velocity) / MOVING_M_S) ** 4)
        seconds, first = np.minimum(elapsed_s, LOOK_S), np.isinf(elapsed_s)
        motion = np.zeros_like(velocity), velocity, moving, moving * seconds
        return Beliefs(windows, posterior, *motion, seconds, first, expected, moving * seconds / LOOK_S)

    def _step(self, track: "_Track", time: float, power_dbm: Float, most_dbm: Float) -> Float:
        """Gives the belief [cell]."""
        elapsed_s, track.time = abs(time - track.time), time
        scores = track.likelihood.scores(power_dbm, most_dbm, min(elapsed_s, USUAL_S) if elapsed_s < math.inf else 0)
        scores = np.maximum(scores - scores.max(), MIN_SCORE)

        steps, track.steps_owed = divmod(track.steps_owed + self._steps_hz * min(elapsed_s, 2 * USUAL_S), 1)
        chances = track.chances
        for _ in range(int(steps) if elapsed_s < math.inf else 0):
            chances = chances.take(self._beside).mean(0)
        chances = chances + (chances.mean() - chances) * -math.expm1(-JUMPS_HZ * elapsed_s)
        chances *= np.exp(scores * -math.expm1(-elapsed_s / MEMORY_S))
        track.chances = chances / chances.sum()

        belief = (1 - LONE_SHARE) * track.chances + LONE_SHARE * posterior_of(scores)
        xy = complex(belief @ self._xy)
        track.velocity = (track.velocity + (xy - track.xy) / VELOCITY_S) * math.exp(-elapsed_s / VELOCITY_S)
        track.xy = xy
        return belief


class _Track:
    def __init__(self, likelihood: Likelihood, cells: int) -> None:
        self.likelihood, self.chances = likelihood, np.full(cells, 1 / cells, np.float32)
        self.time, self.steps_owed, self.xy, self.velocity = -math.inf, 0.0, 0j, 0j
