import pytest

from tests.support.broker import Mosquitto


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as mosquitto:
        yield mosquitto


@pytest.fixture
def brisk(monkeypatch):
    """A hub in this process reports, and looks at its files, twenty times a second. It bears a busy computer."""
    monkeypatch.setattr("edge.hub.sources.shedding.STRAINED_SHARE", float("inf"))
    monkeypatch.setattr("edge.hub.daemon.TICK_S", 0.05)
    monkeypatch.setattr("edge.hub.locating.reloading.POLL_S", 0.05)
