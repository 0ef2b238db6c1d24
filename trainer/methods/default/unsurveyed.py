"""A model of RSSI from the plan alone. The maps are the twin's, and nothing is known of the devices' strength."""

from dataclasses import replace

import numpy as np
import torch

from edge.csi.fingerprints import pool
from edge.csi.readings import read_rssi
from edge.csi.subcarriers import CORES
from edge.locate import Card
from edge.locate.model.calibration import USELESS, Calibration
from trainer.base import Base
from trainer.methods import Fitted
from trainer.methods.default.model.level_maps import POWER, residual_basis
from trainer.methods.default.model.network import LevelNetwork
from trainer.methods.default.model.power import fit_power, power_maps
from trainer.methods.default.pretraining.base import unpack
from trainer.methods.default.surveyed import MAX_USUAL, RSSI_TUNING, as_surveyed

# At the map's reference distance, Wi-Fi is heard at about -50 dBm and Bluetooth at about -75.
OFFSET_DB, STRENGTH_DB = -10.0, 15.0  # From the prior's offset to the middle of that, and the spread about it.
INSIDE_LOG_ODDS = 4.0  # A weak device looks like one that is outside.


@torch.no_grad()
def from_plan(base: Base, seed: int) -> Fitted:
    plan, routers = unpack(base, seed)[0], len(base.site.routers)
    cells, rng = len(plan.grid), np.random.default_rng(seed)
    power = fit_power(plan, residual_basis(plan.places), np.zeros((3, routers, cells)))
    power = replace(power, mean=power.mean + OFFSET_DB, prior=replace(POWER, common=STRENGTH_DB))
    network, maps = LevelNetwork([power.attention()], 1.0, cells), power_maps(power, cells)
    offsets = Calibration(0, np.zeros((routers, CORES)), (USELESS,) * routers)
    card = Card(base.site, base.method, base.features, plan.grid, offsets, RSSI_TUNING, inside_odds=INSIDE_LOG_ODDS)

    # Fingerprints that the maps would give stand in for a survey's.
    router, window = np.indices((routers, MAX_USUAL)).reshape(2, -1)
    at = router, rng.integers(cells, size=MAX_USUAL)[window]
    heard_dbm = rng.normal(maps.mean_dbm[at], np.hypot(maps.error_db[at], POWER.noise))
    fingerprints = pool(read_rssi(window, router, heard_dbm, base.features), window, MAX_USUAL, routers, base.features)
    return Fitted(network, replace(card, usual=as_surveyed(network, card, fingerprints), power=maps))
