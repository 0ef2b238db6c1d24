"""How `make test` shares two cores among four workers. These are pytest's hooks.

Tests of sockets and browsers mostly wait, and tests of fits only compute. So two workers take the fits, at a low
priority, and use the time that the other two leave. Any other file goes whole to the next free worker, long ones first.
"""

import os

import pytest

BACKGROUND = (  # The two workers' shares, which are about equal. The first has all that use the studio's model.
    (
        "tests/methods/default/test_adapting",
        "tests/methods/default/test_default",
        "tests/locate/test_localizer",
        "tests/hub/locating/test_foresight",
    ),
    ("tests/methods/", "tests/twin/", "tests/networks/", "tests/evaluation/"),
)
LONG = ("tests/web/static/", "tests/demo/", "tests/hub/")
NICENESS = 10


def unit_of(nodeid):
    """What goes to one worker together, as (its rank in the queue, its file)."""
    for rank, share in enumerate(BACKGROUND):
        if nodeid.startswith(share):
            return rank, ""
    return len(BACKGROUND) + (not nodeid.startswith(LONG)), nodeid.partition("::")[0]


def pytest_collection_modifyitems(config, items):
    if hasattr(config, "workerinput"):
        items.sort(key=lambda item: unit_of(item.nodeid))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    from xdist.scheduler import LoadScopeScheduling

    class Scheduling(LoadScopeScheduling):
        _split_scope = staticmethod(unit_of)

    config.option.loadscopereorder = False  # It would start with the files that have the most tests.
    return Scheduling(config, log)


def pytest_runtest_setup(item):
    if hasattr(item.config, "workerinput") and unit_of(item.nodeid)[0] < len(BACKGROUND):
        os.nice(max(NICENESS - os.nice(0), 0))
