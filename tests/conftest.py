"""Fixtures import the product only when they are used, since tests/neighbours runs without it."""

import gc
import logging
import os
import shutil
import signal
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.support.scheduling"]

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A script's background job ignores SIGINT, and one under nohup SIGHUP. The programs that tests start and then signal
# would inherit that, but they do not inherit a handler.
for number, handler in {signal.SIGINT: signal.default_int_handler, signal.SIGHUP: lambda *_: None}.items():
    if signal.getsignal(number) is signal.SIG_IGN:
        signal.signal(number, handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOM = """
name = "room"
outline = [[0, 0], [10, 0], [10, 5], [0, 5]]
router = [
    {name = "west", position = [0.5, 0.5, 2.0]},
    {name = "north", position = [5.0, 4.5, 2.0]},
    {name = "east", position = [9.5, 0.5, 2.0]},
]
"""


@pytest.fixture(scope="session", autouse=True)
def short_pauses():
    """Looking for garbage among all that was imported would stall a hub that runs in a test's process."""
    gc.freeze()


@pytest.fixture(autouse=True)
def health_is_logged():
    """The doctor and the router's check silence it for the rest of their process, which tests share."""
    logging.getLogger("edge.hub.health.problems").setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def shared():
    """The folder of real captures and benchmark sites, which is no part of the repository."""
    folder = Path(os.environ.get("CSILOC_SHARED", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "captures").is_dir():
        pytest.skip("the shared captures and sites are absent; set CSILOC_SHARED")
    return folder


@pytest.fixture(scope="session")
def flat(tmp_path_factory):
    from tests.support.flat import Flat

    return Flat(tmp_path_factory)


@pytest.fixture
def site_file(tmp_path, flat):
    """The flat's plan, alone in a folder."""
    return tmp_path / shutil.copy(flat.site_path, tmp_path / "site.toml")


@pytest.fixture(scope="session")
def studio(tmp_path_factory):
    from tests.support.studio import Studio

    return Studio(tmp_path_factory.mktemp("studio"))


@pytest.fixture(scope="session")
def plan(tmp_path_factory):
    path = tmp_path_factory.mktemp("plan") / "site.toml"
    path.write_text(ROOM)
    return path


@pytest.fixture(scope="session")
def surveys(plan, tmp_path_factory):
    """For a signal, a simulated survey of the room and a later one to test on. Do not change them."""
    from edge.site import read_site
    from trainer.twin import simulate_survey

    @cache
    def simulate(signal):
        folder = tmp_path_factory.mktemp(signal)
        survey, later = folder / "survey", folder / "later"
        simulate_survey(read_site(plan), survey, 16, 1, signal, walk_s=20, held_out=later, tests=20, track_s=1)
        return survey, later

    return simulate


@pytest.fixture
def trainer(capsys):
    """Run a command of `trainer`, and give its exit status, standard output and standard error."""
    from trainer.cli import main

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def refused(trainer):
    """Run a command of `trainer` that must end as bad input does, and give its one message."""

    def run(*words):
        status, output, message = trainer(*words)
        assert (status, output, message.count("\n")) == (2, "", 1), message
        return message

    return run
