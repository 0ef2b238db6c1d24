"""`points.csv`, `rssi.csv` and `cir.csv` as people and spreadsheets save them."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.csi.readings import FeatureSettings, read_sounder
from edge.errors import InputError
from edge.site import Router, Site, open_take, points_to_csv, read_points
from edge.site.takes import logs
from edge.text import tables

SITE = Site("lab", ((-1, 0), (9, 0), (9, 8), (-1, 8)), (Router("Küche"), Router("ap2"), Router("ap3")))
TAKES = ["Büro", "p 2", "007", "walk"]
START = 1_790_000_000.25
FILES = {
    "points.csv": "point,x,y\nBüro,1.5,2.25\np 2,-0.5,7\n007,3,4\n",
    "rssi.csv": "time,router,rssi\n1790000000.25,Küche,-50.5\n1790000000.25,ap2,-61\n1790000000.75,Küche,-52\n",
    "cir.csv": "time,router,delay_ns,power_dbm\n1790000000.25,Küche,12.5,-50\n1790000000.25,Küche,50,-53.5\n"
    "1790000000.75,ap2,25,-60\n",
}
UNITS = {"x": "[m]", "y": "[m]", "time": "s", "rssi": "(dBm)", "delay_ns": "ns", "power_dbm": "DBM"}


def by_line(change):
    return lambda text: "".join(change(line.split(",")) + "\n" for line in text.splitlines())


def by_heading(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


FORMS = {
    **{
        encoding: lambda text, encoding=encoding: text.encode(encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp850", "mac_roman")
    },
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": by_line(lambda cells: ",".join(f'"{cell.replace(".", ",")}"' for cell in cells)),
    "Excel's Unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "upper case": str.upper,
    "columns reversed": by_line(lambda cells: ",".join(cells[::-1])),
    "stray spaces": by_line(lambda cells: ",".join(f" {cell}\xa0 " for cell in cells)),
    "empty rows": lambda text: "\n,,\n" + text.replace("\n", "\n\n,,\n \n"),
    "a title": lambda text: "Survey of 3 May, second floor; by phone,,\n\n" + text,
    "more columns": by_line(lambda cells: ",".join(["", *cells, '"a, note"', "", ""])),
    "units": by_heading(
        lambda line: line.replace("x,y", "X (m),Y [m]").replace("_ns", " (ns)").replace("ssi", "SSI dBm")
    ),
    "a row of units": by_heading(lambda line: line + "\n" + ",".join(UNITS.get(cell, "") for cell in line.split(","))),
    "code fences": lambda text: f"```csv\n{text}```\n",
    "padded with zeros": lambda text: text.replace("2,", "2\0\0\0,"),
    "the header again": lambda text: text + "\ufeff" + text.partition("\n")[0] + "\n# the end\n",
    "typeset minus": lambda text: text.replace("-", "\u2212"),
    "decomposed accents": lambda text: text.replace("ü", "u\u0308"),
    "rows reversed": lambda text: "\n".join(text.splitlines()[:1] + text.splitlines()[:0:-1]),
    "leading zeros lost": lambda text: text.replace("007", "7"),
}


def read(folder, name, content, site=SITE, device=None):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    if name == "points.csv":
        return read_points(folder / name, site, TAKES)
    take = open_take(folder, site, device)
    return take.readings(FeatureSettings(take.signal))


def rows_of(readings):
    return list(zip(readings.time.tolist(), readings.router.tolist(), readings.power_dbm[:, 0].tolist(), strict=True))


RSSI = [(START, 0, -50.5), (START, 1, -61), (START + 0.5, 0, -52)]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", FILES)
def test_ordinary_forms_read_the_same(tmp_path, caplog, name, form):
    found = read(tmp_path, name, FORMS[form](FILES[name]))
    if name == "points.csv":
        assert found == {"Büro": (1.5, 2.25), "p 2": (-0.5, 7), "007": (3, 4)}
    elif name == "rssi.csv":
        assert rows_of(found) == RSSI
    else:
        columns = np.array([[START, START, START + 0.5], [0, 0, 1], [12.5, 50, 25], [-50, -53.5, -60]])
        expected = read_sounder(*columns, FeatureSettings("cir"))
        assert rows_of(found) == rows_of(expected)
        assert np.array_equal(found.taps, expected.taps)
    assert not caplog.messages


@pytest.mark.parametrize(("name", "page"), [("Кухня", "cp1251"), ("台所", "cp932"), ("Łódź", "cp1250")])
def test_a_code_page_is_told_by_the_routers_names(tmp_path, name, page):
    site = Site("lab", SITE.outline, (Router(name), Router("ap2")))
    assert rows_of(read(tmp_path, "rssi.csv", FILES["rssi.csv"].replace("Küche", name).encode(page), site)) == RSSI


@pytest.mark.parametrize(
    "spell",
    [
        lambda moment: moment.isoformat(),
        lambda moment: moment.isoformat().replace("+00:00", "Z"),
        lambda moment: moment.astimezone(timezone(timedelta(hours=5.5))).isoformat(),
        lambda moment: f"{moment:%Y-%m-%d %H:%M:%S,%f}",
        lambda moment: f"{moment:%Y%m%dT%H%M%S.%f}Z",
        lambda moment: f"{moment.timestamp() * 1000:.0f}",
        lambda moment: f"{moment.timestamp():,.2f}",
        lambda moment: f"{moment.timestamp():.12e}",
    ],
)
def test_spellings_of_time(tmp_path, spell):
    lines = [f"{spell(datetime.fromtimestamp(time, UTC))};{SITE.router_names[k]};{dbm}\n" for time, k, dbm in RSSI]
    assert rows_of(read(tmp_path, "rssi.csv", "time;router;rssi\n" + "".join(lines))) == RSSI


@pytest.mark.parametrize("nothing", ["0", "", "NaN", "N/A", "127", "-200", "-inf"])
def test_an_rssi_that_means_unknown_is_no_reading(tmp_path, nothing):
    assert rows_of(read(tmp_path, "rssi.csv", FILES["rssi.csv"] + f"1790000001,ap3,{nothing}\n")) == RSSI


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("points.csv", "1.5,2.25", "1,5,2,25", "line 2: has 5 cells under 3 headings; with decimal commas"),
        ("points.csv", "1.5,2.25", "1.5", "line 2: has only 2 of 3 cells"),
        ("points.csv", "1.5,2.25", "1.5,", "line 2: y '' is no position"),
        ("points.csv", "1.5", "one", "line 2: x 'one' is not a number"),
        ("points.csv", "1.5", '"1,500"', "line 2: x '1,500' may be thousands or a fraction"),
        ("points.csv", "1.5", "15", r"line 2: point 'Büro' at \(15, 2.25\) is 6.0 m outside"),
        ("points.csv", "007", "BÜRO", "line 4: point 'BÜRO' is a duplicate of line 2"),
        ("points.csv", "007", "wallk", "line 4: point 'wallk' has no take's folder.*did you mean 'walk'"),
        ("points.csv", "007", "../walk", "has no take's folder"),
        ("points.csv", "007", "", "line 4: point '' is empty"),
        ("points.csv", "p 2", '"p 2', "a quote is still open"),
        ("points.csv", "point,", "piont,", "line 1: .* has no column point; for 'piont', did you mean 'point'"),
        ("points.csv", "x,y", "x (ft),y (ft)", "has no column x"),
        ("points.csv", "x,y", "x,y,X", "two columns named x"),
        ("points.csv", "point,x,y\n", "", "line 1: .*head the columns point,x,y"),
        ("rssi.csv", "1790000000.75", "01/02/2026 10:00", "line 4: time '01/02/2026 10:00' is no sure time"),
        ("rssi.csv", "1790000000.75", "1.79E+09", "line 4: time '1.79E.09' was rounded by a spreadsheet"),
        ("rssi.csv", "-61", "61", "line 3: rssi '61' is no received power"),
        ("cir.csv", "12.5", "", "line 2: delay_ns '' is no tap's delay"),
        ("cir.csv", "-60", "1e9", "line 4: power_dbm '1e9' is out of range"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read(tmp_path, name, FILES[name].replace(old, new))


def test_a_row_of_other_units_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 2: x is in 'ft'; give it in m"):
        read(tmp_path, "points.csv", FILES["points.csv"].replace("y\n", "y\n,ft,ft\n"))


def test_a_point_with_neither_x_nor_y_is_unlabelled(tmp_path):
    assert read(tmp_path, "points.csv", "point,x,y\nwalk,,\np 2,1,2\n") == {"p 2": (1, 2)}


def test_a_table_past_the_limit_is_refused(tmp_path):
    with open(tmp_path / "rssi.csv", "w") as file:
        file.write(FILES["rssi.csv"] * 20_000)
        file.truncate(tables.MAX_CSV_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        open_take(tmp_path, SITE)


def test_an_unknown_router_is_left_out_with_a_suggestion(tmp_path, caplog):
    assert rows_of(read(tmp_path, "rssi.csv", FILES["rssi.csv"] + "1790000001,Kuche,-40\n")) == RSSI
    assert "did you mean 'Küche'?" in caplog.text


def test_a_column_of_devices_keeps_them_apart(tmp_path):
    text = "time,router,rssi,MAC\n1,ap2,-70,0000000000EE\n1,ap2,-50,02-00-00-00-00-01\n2,ap2,-51,2:0:0:0:0:1\n"
    assert rows_of(read(tmp_path, "rssi.csv", text)) == [(1, 1, -50), (2, 1, -51)]
    assert open_take(tmp_path, SITE).device == "02:00:00:00:00:01"
    assert rows_of(read(tmp_path, "rssi.csv", text, device=0xEE)) == [(1, 1, -70)]


@pytest.mark.parametrize("offset", [-1_790_000_000, -3600, 264e6])
def test_a_receiver_with_a_wrong_clock_joins_the_others(tmp_path, caplog, offset):
    rows = [(START + k, router, -50) for k in range(5) for router in range(3)]
    lines = [f"{time + offset * (router == 1)},{SITE.router_names[router]},{dbm}\n" for time, router, dbm in rows]
    assert rows_of(read(tmp_path, "rssi.csv", "time,router,rssi\n" + "".join(lines))) == rows
    assert "the clock of ap2 is" in caplog.text


def test_receivers_that_hear_a_walk_in_turn_keep_their_clocks(tmp_path):
    rows = [(START + 70 * router + k, router, -50) for router in range(3) for k in (0, 40)]
    lines = [f"{time},{SITE.router_names[router]},{dbm}\n" for time, router, dbm in rows]
    assert rows_of(read(tmp_path, "rssi.csv", "time,router,rssi\n" + "".join(lines))) == rows


def test_blocks_never_split_a_sounders_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "_ROWS_AT_ONCE", 1)
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", 2)
    assert read(tmp_path, "cir.csv", FILES["cir.csv"]).router.tolist() == [0, 1]


def test_written_points_are_safe_in_a_spreadsheet_and_read_back(tmp_path):
    points = {"=cmd()": (-0.5, 2.0), 'a,"b"': (1.234, 0.0), "#1": (3.0, 4.0), "point": (1.0, 1.0)}
    (tmp_path / "points.csv").write_text(points_to_csv(points))
    assert "\n'=cmd(),-0.500," in points_to_csv(points)
    assert read_points(tmp_path / "points.csv", SITE) == points
    for empty in ("", points_to_csv({})):
        assert read(tmp_path, "points.csv", empty) == {}


@given(st.sampled_from(list(FILES)), st.integers(0, 120), st.text(',;\t"\n\r\0 .-e9#\ufeffx', max_size=6))
def test_any_slip_is_read_or_refused_by_name(tmp_path_factory, name, place, slip):
    try:
        found = read(tmp_path_factory.mktemp("take"), name, FILES[name][:place] + slip + FILES[name][place + 1 :])
    except InputError as error:
        assert f"{name}: " in str(error)
    else:
        assert np.isfinite(list(found.values()) if name == "points.csv" else rows_of(found)).all()
