"""How a phone is carried, and what the body does to its waves."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.radio.bare import WAVELENGTH, bare, horizon, sphere
from trainer.twin import Carriage, carry
from trainer.twin.people.bodies import body_gain

rng = np.random.default_rng


def test_each_carriage_has_its_height_and_a_take_keeps_its_grip():
    twin, xy = bare(), np.full((400, 2), 3.0)
    poses = carry(twin, xy, rng(0))
    heights = [np.median(poses.position[poses.carriage == each, 2]) for each in list(Carriage)[:4]]
    assert heights == pytest.approx([1.2, 0.85, 1.57, 0.7], abs=0.07)
    walk = carry(twin, xy[:2], rng(0), Carriage.HAND, heading=np.array([0, np.pi / 2]), take=0)
    assert walk.position[0, 2] == walk.position[1, 2]
    assert walk.body[0].real < -0.2 and walk.body[1] == pytest.approx(1j * walk.body[0])
    assert (walk.attitude[0, :, 2] * [-1, 0, 1] >= 0).all()  # The screen faces up and back, at its reader.
    assert (carry(replace(twin, device_height=0.3), xy, rng(0)).carriage == Carriage.MOUNT).all()


@pytest.mark.parametrize(("carriage", "least_db", "most_db"), [(Carriage.HAND, 12, 22), (Carriage.POCKET, 17, 30)])
def test_a_body_shadows_what_lies_behind_it_and_mirrors_the_rest(carriage, least_db, most_db):
    poses = carry(bare(), np.full((100, 2), 3.0), rng(0), carriage)
    degrees = np.degrees(np.angle(poses.body))[:, None] + np.arange(0, 180.1, 0.25)
    field = body_gain(poses, horizon(degrees), WAVELENGTH)
    assert least_db < -10 * np.log10(np.mean(abs(field[:, :20]) ** 2)) < most_db
    assert 1 < np.mean(abs(field[:, -240:]) ** 2) < 2.9
    assert abs(np.diff(field)).max() < 0.3
    grazing = np.angle(poses.body) + np.arcsin(poses.radius / abs(poses.body))
    edge = abs(body_gain(poses, horizon(np.degrees(grazing))[:, None], WAVELENGTH))
    assert np.median(edge) == pytest.approx(0.5, abs=0.07)


def test_nobody_shadows_a_phone_on_a_table_or_a_ray_over_the_head():
    twin, xy = bare(), np.full((20, 2), 3.0)
    assert (body_gain(carry(twin, xy, rng(0), Carriage.TABLE), sphere(20)[:, None], WAVELENGTH) == 1).all()
    held = carry(twin, xy, rng(0), Carriage.HAND, heading=0.0)
    steep = np.broadcast_to(np.float32([-0.1, 0, 0.995]), (20, 1, 3))
    assert abs(body_gain(held, steep, WAVELENGTH)) == pytest.approx(1, abs=0.2)
