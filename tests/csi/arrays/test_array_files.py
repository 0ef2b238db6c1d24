"""A file of arrays: what `inspect` says of it, and that a wrong or hostile one gets one message and does no harm."""

import io
import json
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.cli import main
from edge.csi.arrays import npz
from edge.csi.arrays.file import read_arrays
from edge.csi.arrays.summary import summarise_arrays
from edge.csi.summary import summarise
from edge.errors import InputError
from tests.support.radio.arrays import save
from tests.support.radio.nexmon import START, pcap, recording


def test_inspect_in_words_and_under_a_captures_keys(tmp_path, capsys):
    path = save(tmp_path / "ap1.NPZ", antennas=3)
    assert main(["inspect", str(path)]) == 0
    assert "123 subcarriers, read as 80 MHz round 5775 MHz\nframes    6 in 0.5 s" in capsys.readouterr().out
    assert main(["inspect", str(path), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    expected = {"header": "arrays", "bandwidth": 80, "frames": 6, "start": START, "cores": [0, 1, 2], "problems": []}
    assert summary.items() >= expected.items()
    (tmp_path / "ap1.pcap").write_bytes(pcap(recording()))
    assert summary.keys() >= summarise(tmp_path / "ap1.pcap").keys()


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"rssi": None}, "it has no rssi"),
        ({"rssi": np.zeros((6, 4))}, "it has no rssi"),
        ({"index": range(-120, 121, 16)}, "5.0 MHz apart"),
        ({"index": range(-8, 9)}, "span only 5.0 MHz"),
        ({"index": [3]}, "span only 0.0 MHz"),
        ({"time": [0, 1, 2, np.nan, np.inf, 5]}, "2 of 6 frames have no time or no CSI"),
        ({"csi": lambda csi: csi * np.nan}, "no frame has both"),
        ({"csi": lambda csi: csi[:0], "time": [], "rssi": None}, "no frame has both"),
    ],
)
def test_problems_are_named(tmp_path, capsys, changes, problem):
    (found,) = summarise_arrays(save(tmp_path / "a.npz", **changes))["problems"]
    assert problem in found
    assert main(["inspect", str(tmp_path / "a.npz")]) == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"csi": None}, "has no array csi"),
        ({"time": None}, "has no array time"),
        ({"csi": lambda csi: csi[:, 0]}, r"shape \(6, 123\).*csi\[:, None, :\]"),
        ({"csi": lambda csi: csi[..., None]}, "keep one of the sender's antennas"),
        ({"csi": lambda csi: csi.transpose(0, 2, 1)}, "1 to 4 antennas"),
        ({"csi": lambda csi: csi[:, :0]}, "1 to 4 antennas"),
        ({"csi": np.array(1j)}, r"csi has the shape \(\)"),
        ({"csi": abs}, "give complex numbers"),
        ({"frequency_hz": lambda hz: hz[1:]}, r"frequency_hz has the shape \(122,\).*give it \(123,\)"),
        ({"frequency_hz": lambda hz: hz - 5775e6}, "own frequency in Hz"),
        ({"frequency_hz": lambda hz: hz / 1e6}, "own frequency in Hz"),
        ({"frequency_hz": lambda hz: hz * np.nan}, "own frequency in Hz"),
        ({"frequency_hz": lambda hz: hz + 0j}, "give real numbers"),
        ({"time": lambda time: time[:, None]}, r"time has the shape \(6, 1\)"),
        ({"time": lambda time: time * 1000}, "give seconds"),
        ({"time": np.float32}, "float32, which has rounded it"),
        ({"time": lambda time: time.astype(str)}, "give real numbers"),
        ({"rssi": np.full((4, 6), -50)}, r"give it \(6,\) or \(6, 4\)"),
        ({"rssi": np.full(6, 38)}, "holds 38, which is no received power"),
    ],
)
def test_wrong_arrays_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"a.npz: .*{message}"):
        read_arrays(save(tmp_path / "a.npz", **changes))


def test_no_pickle_is_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    trap = np.array([Trap()], object)
    assert len(read_arrays(save(tmp_path / "a.npz", notes=trap)).rows) == 6
    with pytest.raises(InputError, match="rssi holds Python objects"):
        read_arrays(save(tmp_path / "a.npz", rssi=trap))
    np.save(tmp_path / "b.npy", trap)
    with pytest.raises(InputError, match="is no whole"):
        read_arrays((tmp_path / "b.npy").rename(tmp_path / "b.npz"))
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("frames", "zeros", "method", "message"),
    [
        (10**12, 2048, zipfile.ZIP_STORED, "does not have the size of its shape"),
        (12_000, 12_000 * 2048, zipfile.ZIP_DEFLATED, "over 100 times its size"),
        (1, 2048, zipfile.ZIP_BZIP2, "packed as numpy does not pack"),
    ],
)
def test_a_bomb_is_refused_before_it_is_unpacked(tmp_path, frames, zeros, method, message):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c8", "fortran_order": False, "shape": (frames, 4, 64)})
    with zipfile.ZipFile(tmp_path / "a.npz", "w", method) as archive:
        archive.writestr("csi.npy", header.getvalue() + bytes(zeros))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_arrays(tmp_path / "a.npz")
        assert tracemalloc.get_traced_memory()[1] < 5 << 20
    finally:
        tracemalloc.stop()


def test_a_file_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(npz, "MAX_BYTES", 40_000)
    with pytest.raises(InputError, match="over the limit"):
        read_arrays(save(tmp_path / "a.npz"))


@given(st.integers(0, 2000), st.binary(min_size=1, max_size=4), st.booleans())
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, at, junk, cut):
    path = save(tmp_path_factory.mktemp("take") / "a.npz", index=[-20, 0, 20], antennas=1)
    content = path.read_bytes()
    at %= len(content)
    path.write_bytes(content[:at] + (b"" if cut else junk + content[at + len(junk) :]))
    try:
        assert summarise_arrays(path)["frames"] == 6
    except InputError as error:
        assert str(error).startswith(f"{path}: ")
