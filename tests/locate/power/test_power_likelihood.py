"""A corridor with a router at each end and one in the middle, whose maps are exact."""

import numpy as np
import pytest

from edge.locate.model.power_maps import PowerMaps
from edge.locate.power.likelihood import Expected, Likelihood
from edge.locate.score.evidence import posterior_of

X = np.linspace(0, 30, 121)
MEAN_DBM = (-55 - 30 * np.log10(np.hypot(X - [[0], [15], [30]], 1))).astype(np.float32)
NONE = np.full(3, np.nan)


def likelihood(strength_db=5.0):
    return Likelihood(Expected(PowerMaps(MEAN_DBM, 0 * MEAN_DBM, strength_db)))


def test_silence_tells_on_which_side_of_a_router_the_device_is():
    heard = np.array([np.nan, MEAN_DBM[1, 88], np.nan])
    without, given = (
        posterior_of(likelihood().scores(heard, most, 1))[X > 15].sum() for most in (NONE, np.array([-90, *NONE[1:]]))
    )
    assert without == pytest.approx(0.5, abs=0.02) and given > 0.7


def test_a_router_that_is_silent_beside_the_device_is_soon_taken_for_dead():
    heard, told, untold = np.array([np.nan, *MEAN_DBM[1:, 8]]), likelihood(), likelihood()
    gaps = [
        np.ptp(told.scores(heard, np.array([-105, *NONE[1:]]), 5) - untold.scores(heard, NONE, 5)) for _ in range(9)
    ]
    assert gaps[0] > 0.1 and gaps[-1] < 0.01


def test_a_devices_strength_is_learned():
    weak, usual = likelihood(15), likelihood(15)
    for cell in range(120):
        one, other = (it.scores(MEAN_DBM[:, cell] + db, NONE, 2) for it, db in ((weak, -20), (usual, 0)))
    assert posterior_of(one) == pytest.approx(posterior_of(other), abs=0.01)


@pytest.mark.parametrize("damage", [{"maps": "AAAA"}, {"strength_db": 0}, {"strength_db": float("nan")}])
def test_stored_maps_come_back_and_damaged_ones_do_not(damage):
    stored = PowerMaps(MEAN_DBM, 0 * MEAN_DBM + 2, 5.0).to_dict()
    assert PowerMaps.from_dict(stored, *MEAN_DBM.shape).mean_dbm == pytest.approx(MEAN_DBM, abs=0.05)
    with pytest.raises(ValueError, match=r"range|reshape|size"):
        PowerMaps.from_dict(stored | damage, *MEAN_DBM.shape)
