"""interrupted.tar.xz holds two surveys as release 813deea left them when it was killed in a take."""

import tarfile
from pathlib import Path

from edge.site import Router, Site, open_survey
from edge.survey import Recorder

SITE = Site("den", ((0, 0), (8, 0), (8, 5), (0, 5)), (Router("a"), Router("b")), bandwidth=20)


def test_an_earlier_releases_interrupted_walk_is_kept_and_its_redo_goes_to_the_bin(tmp_path):
    with tarfile.open(Path(__file__).with_name("interrupted.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    walk, redo = (Recorder(tmp_path / name, dict) for name in ("in-a-walk", "in-a-redo"))
    walk.recover(SITE)
    assert open_survey(walk.folder.path, SITE).marks["walk1"].tolist() == [[1_790_000_001, 4, 1]]
    assert [take["time"] for take in walk.folder.takes(SITE)] == [1_790_000_000] * 2
    redo.recover(SITE)
    assert open_survey(redo.folder.path, SITE).points == {"p001": (1, 2)}
    redo.restore(SITE, redo.folder.bin.newest().id)
    assert open_survey(redo.folder.path, SITE).points == {"p001": (3, 3)}
