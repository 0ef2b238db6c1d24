"""Logs as loggers and data sets leave them: with bad rows, other columns, a column a receiver, and clocks that jump."""

import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.csi.readings import FeatureSettings
from edge.errors import InputError
from edge.site import Router, Site, open_take, read_site
from edge.survey.sheets import rename_routers
from tests.support.logs import SITE, START, both, log_of, read

TEN = START + np.arange(10)
CLEAN = [[time, router, -60] for time in TEN for router in (0, 1)]
BAD_ROWS = [
    f"{START},hall,4",
    f"{START},hall,-6000",
    f"{START},hall,-6x",
    f"{START},,-60",
    f"{START},hall",
    f"{START},ha{START},hall,-60,-61",
    f'{START},"hall,-60',
    "error,hall,-60",
    "17,hall,-60",
    "9e99,hall,-60",
    "Guru Meditation Error: Core 0 panic'ed",
]


def test_the_shared_cases(shared, caplog):
    site = read_site(shared / "inputs/site.toml")
    for name, expected in json.loads((shared / "inputs/expected.json").read_text()).items():
        caplog.clear()
        take = open_take(shared / "inputs" / name, site)
        time = take.readings(FeatureSettings(take.signal)).time
        assert (len(time), np.ptp(time)) == (expected["readings"], pytest.approx(expected["seconds"])), name
        assert bool(caplog.messages) == (expected.get("warns") or expected.get("may_refuse", False)), name


@pytest.mark.parametrize("bad", BAD_ROWS)
@pytest.mark.parametrize("place", [1, 8, 21])
def test_a_bad_row_is_left_out_with_a_count(tmp_path, caplog, bad, place):
    lines = log_of(both(TEN)).splitlines()
    assert read(tmp_path, "\n".join([*lines[:place], bad, *lines[place:], ""])).tolist() == CLEAN
    (message,) = caplog.messages
    assert "1 of 21" in message


@pytest.mark.parametrize("bad", BAD_ROWS[:8])
def test_many_bad_rows_refuse_the_file(tmp_path, bad):
    with pytest.raises(InputError, match=r"line 22: .*\(10 of 30 \w+ are wrong\)"):
        read(tmp_path, log_of(both(TEN)) + f"{bad}\n" * 10)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 0, 1)])
def test_a_file_cut_anywhere_in_its_last_row_gives_no_false_reading(tmp_path, order):
    rows = [[row[k] for k in order] for row in [("time", "router", "rssi"), *both(TEN), (START + 10, "study", -61)]]
    text = log_of(rows[1:], ",".join(rows[0]))
    for lost in range(2, len(text.splitlines()[-1]) + 1):
        assert read(tmp_path, text[:-lost]).tolist() == CLEAN, text[-30:-lost]
    assert len(read(tmp_path, text[:-1])) == 21


def test_a_half_written_row_never_refuses_a_short_log(tmp_path, caplog):
    assert len(read(tmp_path, log_of(both([START])) + f"{START + 1},ha" + "\0" * 1_000_000)) == 2
    assert "1 of 3 lines are left out" in caplog.text


def test_a_note_may_span_lines(tmp_path, caplog):
    rows = [(*row, '"by the\ndoor"') for row in both(TEN)]
    assert read(tmp_path, log_of(rows, "time,router,rssi,note")).tolist() == CLEAN
    assert not caplog.messages


@pytest.mark.parametrize("start", ["", "time,router,rssi\n"])
def test_a_table_of_one_line_is_refused_in_little_memory(tmp_path, start):
    (tmp_path / "rssi.csv").write_text(start + f"{START},hall,-60," * 1_000_000)
    tracemalloc.start()
    with pytest.raises(InputError, match="is longer than the limit"):
        open_take(tmp_path, SITE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 << 20


@pytest.mark.parametrize("device", [None, 0x77])
def test_a_column_of_the_routers_addresses_drops_nothing(tmp_path, caplog, device):
    rows = [(*row, f"02:00:00:00:{k % 2:02}:0{k // 10}") for k, row in enumerate(both(TEN))]
    assert read(tmp_path, log_of(rows, "time,router,rssi,MAC"), device=device).tolist() == CLEAN
    assert not caplog.messages


def test_other_devices_rows_are_counted(tmp_path, caplog):
    rows = [(*row, "phone") for row in both(TEN)] + [(START, "hall", -80, "watch")]
    assert read(tmp_path, log_of(rows, "time,router,rssi,mac")).tolist() == CLEAN
    assert "1 of 21 rows are of other devices than 'phone'" in caplog.text


def test_routers_may_be_named_by_their_addresses(tmp_path):
    site = Site("flat", SITE.outline, (Router("02:0a:00:00:00:01"), Router("02:0a:00:00:00:02")))
    rows = [(time, f"02-0A-00-00-00-0{router + 1}", rssi) for time, router, rssi in CLEAN]
    assert read(tmp_path, log_of(rows, "time,BSSID,level"), site).tolist() == CLEAN
    heading = "time,location,wifi-02:0a:00:00:00:01,wifi-02:0a:00:00:00:02"
    assert read(tmp_path, log_of([(time, "den", -60, -60) for time in TEN], heading), site).tolist() == CLEAN


@given(
    st.permutations(range(6)),
    st.sampled_from(["{}", "{} (dBm)", "rssi_{}", "{} RSS(dBm)"]),
    st.sampled_from(["", "100", "0", "NaN", "-200", "-110"]),
    st.sampled_from(",;\t"),
    st.integers(0, 99),
)
def test_a_wide_table_reads_as_the_long_one(tmp_path_factory, order, form, nothing, delimiter, seed):
    rssi = np.random.default_rng(seed).integers(-95, -30, (10, 3))
    heard = np.random.default_rng(seed).permutation(30).reshape(10, 3) >= 8
    rows = [["timestamp", *map(form.format, SITE.router_names), "LONGITUDE", "note"]]
    rows += [[TEN[k], *np.where(heard[k], rssi[k].astype(str), nothing), -42.5, "ok"] for k in range(10)]
    rows = [[row[k] for k in order] for row in rows]
    folder = tmp_path_factory.mktemp("take")
    found = read(folder, "Survey of the hall\n" + log_of(rows[1:], delimiter.join(rows[0]), delimiter))
    assert found.tolist() == [[TEN[k], router, rssi[k, router]] for k, router in np.argwhere(heard)]
    assert len(open_take(folder, SITE).problems) == (nothing == "-110")


def test_a_wide_table_follows_a_routers_new_name(tmp_path):
    (tmp_path / "rssi.csv").write_text("time;Lobby (dBm);study\n1;-60;-70\n")
    for _ in range(2):
        rename_routers(tmp_path / "rssi.csv", {"lobby": "hall"})
        assert (tmp_path / "rssi.csv").read_text() == "time;hall;study\n1;-60;-70\n"


def test_a_wide_table_names_what_it_leaves_out_and_assumes(tmp_path, caplog):
    rows = [("den", -60, -60, -70)] * 9 + [("den", -60, 7, -70)]
    assert (
        read(tmp_path, log_of(rows, "location,hall,study,attic")).tolist()
        == (np.array(CLEAN[:-1]) - [START, 0, 0]).tolist()
    )
    for words in ("'attic' is not among", "1 of 20 readings", "no column of times"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,hall,HALL\n1,-60,-60\n", "two columns named"),
        ("time,attic\n1,-60\n", "has no column router.*give each router a column"),
        ("tyme,router,rssi\n1,hall,-60\n", "did you mean 'time'"),
        ("time,hall\ns,mW\n1,0.1\n", "rssi is in 'mw'"),
    ],
)
def test_tables_that_are_not_wide_takes(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("late_s", [100, 700, 5000])
@pytest.mark.parametrize("backwards", [False, True])
def test_a_router_that_comes_into_range_late_keeps_its_times(tmp_path, caplog, late_s, backwards):
    rows = [(time, "hall", -60) for time in TEN] + [(time + late_s, "study", -60) for time in TEN]
    assert np.ptp(read(tmp_path, log_of(rows[:: -1 if backwards else 1]))[:, 0]) == late_s + 9
    assert "corrected" not in caplog.text


@pytest.mark.parametrize("ahead_s", [-7200, 19_800, -START + 50, 3e7])
def test_a_wrong_clock_is_still_found_in_joined_files(tmp_path, caplog, ahead_s):
    rows = [(time + ahead_s * (name == "study"), name, -60) for name in SITE.router_names for time in TEN]
    assert read(tmp_path, log_of(rows))[:, 0].tolist() == np.repeat(TEN, 3).tolist()
    assert "the clock of study is" in caplog.text


@given(st.integers(1, 9), st.sampled_from([1000, -1000, 10_800, -10_800, 4e8]), st.booleans())
def test_a_clock_that_is_set_in_mid_take(tmp_path_factory, at, step_s, was_right):
    wrong = (START + at <= TEN) == was_right
    rows = [
        row for k, time in enumerate(TEN) for row in ((time + step_s * wrong[k], "hall", -60), (time, "study", -60))
    ]
    folder = tmp_path_factory.mktemp("take")
    found, (problem,) = read(folder, log_of(rows)).tolist(), open_take(folder, SITE).problems
    assert (found == CLEAN and "the clock of hall was set" in problem) or (wrong.sum() in (1, 9) and step_s > 1e8)


def test_one_loggers_clock_that_ntp_sets(tmp_path, caplog):
    assert read(tmp_path, log_of(both([*range(30, 35), *TEN[5:]]))).tolist() == CLEAN
    (message,) = caplog.messages
    assert "the clock was set while recording" in message


def test_a_pause_is_kept_and_a_long_one_is_named(tmp_path, caplog):
    rows = both(TEN) + [(time + 9000, "hall", -60) for time in TEN]
    assert np.ptp(read(tmp_path, log_of(rows))[:, 0]) == 9009
    (message,) = caplog.messages
    assert "nothing is heard for 2.5 hours" in message
