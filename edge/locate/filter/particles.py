"""The moving layer of the belief: for each device, particles with a place and a velocity.

A particle keeps its own pace, changes its heading little by little or now and then at once, and slides along walls
and obstacles. Places and velocities are complex numbers, x + jy.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.arrays import Bool, Complex, Float, Int, PerDevice, Rows
from edge.locate.model.grid import Grid

PARTICLES = 1000  # Fewer lose a walker more often, and more cost speed.
SPEEDS_M_S = (0.1, 0.22, 0.5, 0.8, 1.0, 1.2, 1.6)  # Quantiles of a new pace, from a robot's to a brisk walk.
SLOW_M_S = 0.35  # Between the two moving modes.
PACE_WANDER, HEADING_WANDER = 0.08, 0.65  # Over a second: the change in speed as a share of it, and in radians.
TURNS_HZ = 0.5  # How often a device sets off in a new direction.
NEW_PACE_SHARE = 0.15  # The share of those turns that change its speed too.
BOUNCE = 0.3  # The share of its speed into a wall that a particle comes back with.
_FEW = 10  # A mode with fewer particles than this cannot have its whole share of the weight.
_DRAWS = 8191  # Random numbers in each table. A step reads a stretch that depends only on the device's count of steps.
_STRIDE = 3163


class Particles(PerDevice):
    """The same evidence gives the same track, whichever devices share a call. `neighbours` is the grid's."""

    def __init__(self, grid: Grid, neighbours: Int) -> None:
        self._spacing, self._cells = grid.spacing, len(grid)
        self._reached, self._blocked = _slides(neighbours)
        self._cell = self.column("_cell", 0, (PARTICLES,), np.intp)
        self._within = self.column("_within", 0, (PARTICLES,), np.complex64)  # In cells, from its middle.
        self._velocity = self.column("_velocity", 1, (PARTICLES,), np.complex64)  # m/s
        self._weight = self.column("_weight", 0, (PARTICLES,))
        self._steps = self.column("_steps", 0, (), int)

        rng, size = np.random.default_rng(0), _DRAWS + PARTICLES
        speed = np.interp(rng.random(size), np.linspace(0, 1, len(SPEEDS_M_S)), SPEEDS_M_S)
        tables = (
            rng.random(size, np.float32),
            (rng.normal(size=(size, 2)) @ [PACE_WANDER, 1j * HEADING_WANDER]).astype(np.complex64),
            (speed * np.exp(2j * np.pi * rng.random(size))).astype(np.complex64),
            (rng.uniform(-0.5, 0.5, (size, 2)) @ [1, 1j]).astype(np.complex64),
        )
        self._uniform, self._wander, self._new_velocity, self._new_within = (
            sliding_window_view(each, PARTICLES) for each in tables
        )

    def predict(
        self, rows: Rows, elapsed: Float, kept: Float, with_births: Int, births: Float, slow_share: Float, brisk: Bool
    ) -> tuple[Int, Float, Bool]:
        """Draw the particles anew, and move them on by `elapsed` [device] seconds.

        The devices at the indices `with_births` draw from `births` [index, cell] too, beside their old particles,
        whose weights then count `kept` [device] times. The slow particles get `slow_share` [device] of the weight.
        Unless a device may be `brisk` [device], none goes further than a slow one could.
        Gives, as [device, particle], their flat indices into [device, cell], their weights, and which are slow.
        """
        self._steps[rows] = draw = (self._steps[rows] + _STRIDE) % _DRAWS
        uniform, new_velocity, weight = self._uniform[draw], self._new_velocity[draw], self._weight[rows]
        chosen = _systematic(weight, uniform[:, :1])
        if len(with_births):
            weight = np.concatenate([weight[with_births] * kept[with_births, None], births], 1)
            chosen[with_births] = _systematic(weight, uniform[with_births, :1])
        born, old = chosen >= PARTICLES, np.minimum(chosen, PARTICLES - 1) + PARTICLES * rows[:, None]
        cell = np.where(born, chosen - PARTICLES, self._cell.take(old))
        within = np.where(born, self._new_within[draw], self._within.take(old))

        elapsed, velocity = elapsed[:, None], self._velocity.take(old)
        wander = self._wander[draw] * np.sqrt(np.minimum(elapsed, 1))
        speed = np.minimum(np.maximum(abs(velocity) * (1 + wander.real), SPEEDS_M_S[0]), SPEEDS_M_S[-1])
        wander.real = 1
        turns = -np.expm1(-TURNS_HZ * elapsed)
        velocity = np.where(born | (uniform < turns), new_velocity, velocity * wander)
        now = abs(velocity)
        speed = np.where(born | (uniform < NEW_PACE_SHARE * turns), now, speed)
        velocity *= speed / now

        top = np.where(brisk, np.float32(SPEEDS_M_S[-1]), SLOW_M_S)[:, None]
        steps = np.ceil(elapsed * top / self._spacing)
        stride = elapsed / (self._spacing * np.maximum(steps, 1)) * np.where(born, uniform, 1)  # Born at any time.
        stride *= np.minimum(top / speed, 1)
        for step in range(int(steps.max())):
            if step and not (late := steps[:, 0] > step).all():
                own = within[late], velocity[late]
                cell[late], within[late], velocity[late] = self._step(cell[late], *own, stride[late]), *own
            else:
                cell = self._step(cell, within, velocity, stride)
        self._cell[rows], self._within[rows], self._velocity[rows] = cell, within, velocity

        slow = speed < SLOW_M_S
        count = slow.sum(1, keepdims=True, dtype=np.float32)
        slow_share = slow_share[:, None]
        weight = np.where(slow, slow_share / (count + _FEW), (1 - slow_share) / (PARTICLES + _FEW - count))
        weight /= weight.sum(1, keepdims=True) + 1e-30
        return cell + np.arange(0, len(rows) * self._cells, self._cells)[:, None], weight, slow

    def reweigh(self, rows: Rows, cell: Int, weight: Float) -> Float:
        """Set the weights of the particles that `predict` gave. Gives their sum in each cell [device, cell]."""
        self._weight[rows], total = weight, np.zeros((len(rows), self._cells), np.float32)
        np.add.at(total.ravel(), cell.ravel(), weight.ravel())
        return total

    def states(self, rows: Rows) -> tuple[Int, Complex]:
        """The cells and the velocities [device, particle]."""
        return self._cell[rows], self._velocity[rows]

    def means(self, rows: Rows) -> tuple[Complex, Complex]:
        """Each device's mean place from its cells' middles, in metres, and its mean velocity."""
        weight = self._weight[rows].astype(np.complex64)
        return np.vecdot(weight, self._within[rows]) * self._spacing, np.vecdot(weight, self._velocity[rows])

    def _step(self, cell: Int, within: Complex, velocity: Complex, stride: Float) -> Int:
        """Move on by at most one cell along each axis. `within` and `velocity` are changed in place."""
        within += velocity * stride
        crossed = np.rint(within.view(np.float32)).view(np.complex64)
        within -= crossed
        move = 9 * cell + (crossed.real + 3 * crossed.imag + 4).astype(np.intp)
        blocked = self._blocked.take(move).view(bool).ravel().nonzero()[0]  # Among the parts, x and y by turns.
        if len(blocked):
            hit, parts = blocked // 2, velocity.ravel().view(np.float32)
            speed = abs(velocity.ravel()[hit])
            within.ravel().view(np.float32)[blocked] *= -1
            parts[blocked] *= -BOUNCE
            velocity.ravel()[hit] *= speed / abs(velocity.ravel()[hit])
        return self._reached.take(move)


def _systematic(weights: Float, offset: Float) -> Int:
    """Systematic sampling: PARTICLES indices for each row of `weights`, given a uniform `offset` [row, 1]."""
    total = (weights + 1e-30).cumsum(1)
    ends = np.ceil(total / total[:, -1:] * PARTICLES - 0.99 * offset).astype(np.intp)
    counts = ends.copy()
    counts[:, 1:] -= ends[:, :-1]
    flat = np.arange(counts.size).repeat(counts.ravel()).reshape(-1, PARTICLES)
    return flat - np.arange(0, counts.size, counts.shape[1])[:, None]


def _slides(neighbours: Int) -> tuple[Int, Int]:
    """For each cell and step [cell * 9]: the cell that is reached, and whether x and y are blocked, as two bytes.

    A diagonal step that is blocked goes along one axis if it can.
    """
    step = np.arange(9)
    dx, dy = step % 3 - 1, step // 3 - 1
    options = neighbours[:, np.stack([step, 4 + dx, 4 + 3 * dy, 4 + 0 * step], 1)]
    taken = (options >= 0).argmax(2)
    blocked = np.stack([(taken >= 2) & (dx != 0), (taken % 2 == 1) & (dy != 0)], 2)
    return np.take_along_axis(options, taken[..., None], 2).ravel(), blocked.view(np.uint16).ravel()
