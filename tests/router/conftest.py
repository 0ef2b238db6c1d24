import pytest

from tests.support.router.merlin import Merlin


@pytest.fixture
def router(tmp_path):
    with Merlin(tmp_path / "router") as router:
        yield router
