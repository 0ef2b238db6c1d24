"""What omlox is told of a building with several floors."""

import json

import numpy as np
import pytest

from edge.hub.config.settings import Address, Mqtt
from edge.hub.outputs.omlox import location_update
from edge.locate import Fix
from edge.site import parse_site

FLOORS = "".join(
    f'[[floor]]\nname = "{name}"\nelevation = {elevation}\nheight = 2.5\noutline = [[0, 0], [4, 0], [4, 4]]\n'
    for name, elevation in (("cellar", -2.8), ("hall", 0), ("attic", 2.8))
)
HOUSE = f'format = 2\nname = "house"\n{FLOORS}[[router]]\nname = "a"\nfloor = "hall"'


@pytest.mark.parametrize(("floor", "number"), [("cellar", -1), ("hall", 0), ("attic", 1), (None, None)])
def test_floors_count_from_the_ground_and_keep_their_names(floor, number):
    fix = Fix(1, 1750000000.0, 2, 1, 0.1, 0, 0.1, "", ("a",), np.ones(1), floor)
    mqtt = Mqtt(Address("127.0.0.1", 1883), omlox="/omlox")
    update = json.loads(location_update(mqtt, parse_site(HOUSE, "house"), "phone", fix)[1])
    assert (update.get("floor"), update["properties"].get("floor")) == (number, floor)
