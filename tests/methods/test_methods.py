"""Methods are found by name, so the type checker cannot hold them to their protocol."""

import pytest

from trainer.methods import METHODS, Method, find_method


@pytest.mark.parametrize("name", METHODS)
def test_every_method_has_every_part_of_the_protocol(name):
    method, parts = find_method(name), {part for part in vars(Method) if not part.startswith("_")}
    assert "adapt" in parts and not parts - set(dir(method))
    assert set(method.FORMER) <= set(method.OPTIONS)
