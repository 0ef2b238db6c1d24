"""The marks of a walk."""

import numpy as np
import pytest

from edge.errors import InputError
from edge.site import Router, Site, marks_to_csv, open_survey, read_marks

SITE = Site("lab", ((0, 0), (8, 0), (8, 6), (0, 6)), (Router("a"), Router("b")))
START = 1_790_000_000
MARKS = np.array([[START + 1.25, 1, 2], [START + 10.5, 4.125, 3], [START + 19, 7, 5.5]])


def walk(survey, marks, ahead_s=0):
    (survey / "walk").mkdir()
    rows = [f"{START + k + ahead},{name},-50\n" for k in range(21) for name, ahead in (("a", 0), ("b", ahead_s))]
    (survey / "walk/rssi.csv").write_text("time,router,rssi\n" + "".join(rows))
    (survey / "walk/marks.csv").write_text(marks if isinstance(marks, str) else marks_to_csv(marks))
    return survey


def test_a_marked_walk_alone_is_a_survey(tmp_path, caplog):
    survey = open_survey(walk(tmp_path, MARKS[::-1]), SITE)
    assert survey.points == {} and not caplog.messages
    np.testing.assert_array_equal(survey.marks["walk"], MARKS)


def test_marks_read_as_a_spreadsheet_saves_them(tmp_path):
    (tmp_path / "marks.csv").write_text(f"My walk\r\nY (m);X (m);Time\r\n2;1,5;{START},25\r\n", encoding="utf-16")
    assert read_marks(tmp_path / "marks.csv", SITE).tolist() == [[START + 0.25, 1.5, 2]]


def test_marks_follow_the_clock_that_was_corrected(tmp_path):
    survey = open_survey(walk(tmp_path, MARKS, ahead_s=7200), SITE)
    np.testing.assert_allclose(survey.marks["walk"][:, 0] - survey.takes[0].span[0], MARKS[:, 0] - START)


@pytest.mark.parametrize(("off", "words"), [((60, 0, 0), "outside the take's time"), ((0, 30, 0), "outside the site")])
def test_a_stray_mark_is_left_out_and_many_are_refused(tmp_path, caplog, off, words):
    survey = open_survey(walk(tmp_path, np.vstack([MARKS, MARKS[0] + off])), SITE)
    np.testing.assert_array_equal(survey.marks["walk"], MARKS)
    (message,) = caplog.messages
    assert "1 of 4 marks" in message and "line 5" in message and words in message
    (tmp_path / "walk/marks.csv").write_text(marks_to_csv(MARKS + off))
    with pytest.raises(InputError, match=words):
        read_marks(tmp_path / "walk/marks.csv", SITE, survey.takes[0])
    assert open_survey(tmp_path, SITE).marks == {} and "its marks are left out" in caplog.messages[-1]


def test_marks_are_never_overlooked(tmp_path, caplog):
    (walk(tmp_path, MARKS) / "points.csv").write_text("point,x,y\nwalk,1,1\n")
    assert open_survey(tmp_path, SITE).marks == {} and "its marks are left out" in caplog.text
    (tmp_path / "walk/marks.csv").rename(tmp_path / "walk/marks.xlsx")
    assert open_survey(tmp_path, SITE).takes and "save that as marks.csv" in caplog.messages[-1]
