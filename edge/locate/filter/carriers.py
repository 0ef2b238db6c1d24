"""Whether a walker's body shadows each device, and what the powers then say of its heading.

With the error e of the map of power and the body's loss s at each router, both less their mean over the routers, a
particle's likelihood gains the factor

    1 - q + q exp(-sum_r (e s + s^2 / 2) / variance)

The chance q that the device is carried so is learned as it goes, so that a robot's track is left alone.
"""

import numpy as np

from edge.arrays import Complex, Float, Int, PerDevice, Rows
from edge.locate.model.card import Card
from edge.locate.model.power_maps import PowerMaps
from edge.locate.model.shadow import HEADINGS, shadow_db

VARIANCE_DB2 = 14.0  # Of a reading about the map, in a furnished site.
LARGEST_DB = 6.0  # A larger error is not the body's doing.
CARRIED, REGRIP = 0.7, 0.02  # The usual q, and the chance in each independent window that it starts afresh.


class Carriers(PerDevice):
    def __init__(self, card: Card, power: PowerMaps) -> None:
        self._cells, self._mean_dbm = len(card.grid), power.mean_dbm
        self._loss_db = shadow_db(card.site, card.grid).reshape(len(power.mean_dbm), -1)
        # Waves from another floor come by way of the stair or the windows, and not from the router's direction.
        floors = np.array([[card.site.floor_index(router.floor)] for router in card.site.routers])
        self._same_floor = (floors == card.grid.storey).astype(np.float32)
        self.chance = self.column("chance", CARRIED)

    def factors(
        self, rows: Rows, power_dbm: Float, cell: Int, velocity: Complex, weight: Float, novelty: Float
    ) -> Float:
        """For particles [device, particle], from powers [device, router] that are worth `novelty` [device] windows.

        Their `weight` so far serves to update q.
        """
        heard = np.isfinite(power_dbm.T)[..., None]
        heading = np.rint(np.angle(velocity) * (HEADINGS / 2 / np.pi)).astype(np.intp) % HEADINGS
        counts = self._same_floor.take(cell, 1) * heard
        parts = np.empty((2, *counts.shape), np.float32)
        error, loss = parts
        np.subtract(np.where(heard, power_dbm.T[..., None], 0), self._mean_dbm.take(cell, 1), out=error)
        self._loss_db.take(heading * self._cells + cell, 1, loss, "clip")
        parts -= np.einsum("krdp,rdp->kdp", parts, counts)[:, None] / (counts.sum(0) + 1e-6)
        misfit = np.einsum("rdp,rdp->dp", loss * counts, error.clip(-LARGEST_DB, LARGEST_DB) + loss / 2)

        chance = self.chance[rows] + REGRIP * novelty * (CARRIED - self.chance[rows])
        carried = chance[:, None] * np.exp(misfit * (novelty / -VARIANCE_DB2)[:, None])
        factors = carried + (1 - chance[:, None])
        self.chance[rows] = (np.vecdot(weight, carried) + 1e-30 * chance) / (np.vecdot(weight, factors) + 1e-30)
        return factors
