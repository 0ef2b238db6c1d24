"""The documented functions refuse arrays of a wrong shape or type, and name the one."""

from dataclasses import replace
from typing import get_type_hints

import numpy as np
import pytest

from edge.arrays import Bool, Bytes, Complex, Float, Int
from edge.csi import FeatureSettings, FrameAssembler, assemble_frames, parse_datagrams, path_features, pool, read_frames
from edge.errors import InputError
from edge.locate import Localizer, load_model, locate_still
from tests.support.radio.nexmon import payload, stacked

SETTINGS = FeatureSettings()
PAYLOADS = stacked([payload(core, sequence=frame) for frame in (1, 2, 3) for core in range(4)])
DATAGRAMS = parse_datagrams(PAYLOADS, 0.0)
FRAMES = assemble_frames(DATAGRAMS)
READINGS = read_frames(FRAMES, SETTINGS)
WINDOW = np.zeros(3, int)
CALLS = {
    "assemble_frames": (DATAGRAMS, assemble_frames),
    "push": (DATAGRAMS, lambda datagrams: FrameAssembler().push(datagrams)),
    "read_frames": (FRAMES, lambda frames: read_frames(frames, SETTINGS)),
    "pool": (READINGS, lambda readings: pool(readings, WINDOW, 1, 1, SETTINGS)),
    "path_features": (pool(READINGS, WINDOW, 1, 1, SETTINGS), lambda pooled: path_features(pooled, SETTINGS)),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("spoil", [lambda a: a[..., None], lambda a: a[1:], lambda a: a.astype(str), np.ndarray.tolist])
def test_every_column_is_checked(name, spoil):
    table, call = CALLS[name]
    assert len(call(table))
    for column, values in vars(table).items():
        if isinstance(values, np.ndarray):
            with pytest.raises(InputError, match="give an array of"):
                call(replace(table, **{column: spoil(values)}))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: read_frames(replace(FRAMES, csi=FRAMES.csi[:, :3]), SETTINGS), r"frames.csi: .* \(3, 4, 256\)$"),
        (lambda: read_frames(replace(FRAMES, csi=FRAMES.csi[..., :64]), SETTINGS), r"of the shape \(3, 4, 256\)$"),
        (lambda: read_frames(replace(FRAMES, csi=abs(FRAMES.csi)), SETTINGS), "complex numbers"),
        (lambda: read_frames(replace(FRAMES, bandwidth=160), SETTINGS), "frames.bandwidth: is 160"),
        (lambda: read_frames(DATAGRAMS, SETTINGS), "is of type Datagrams; give Frames"),
        (lambda: read_frames(FRAMES.csi, SETTINGS), "give Frames"),
        (lambda: parse_datagrams(PAYLOADS[0], 0.0), r"give an array \[datagram, byte\]"),
        (lambda: parse_datagrams(PAYLOADS.tobytes(), 0.0), "is of type bytes"),
        (lambda: parse_datagrams(PAYLOADS, np.zeros(5)), r"time: .*\(12,\)"),
        (lambda: pool(READINGS, WINDOW[1:], 1, 1, SETTINGS), r"window: .*\(3,\)"),
        (lambda: pool(READINGS, WINDOW + 1, 1, 1, SETTINGS), "window: runs from 1 to 1"),
        (lambda: pool(replace(READINGS, router=WINDOW + 2), WINDOW, 1, 2, SETTINGS), "readings.router: runs"),
    ],
)
def test_the_message_names_what_is_wrong(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("settings", [FeatureSettings("rssi"), FeatureSettings(clean=False), FeatureSettings(looks=2)])
@pytest.mark.parametrize("count", [0, 1, 3])
def test_right_tables_pass(settings, count):
    pooled = pool(read_frames(FRAMES[:count], settings), WINDOW[:count], 1, 2, settings)
    assert pooled.frames.tolist() == [[count, 0]]
    if settings.looks == 1:
        assert path_features(pooled, settings).shape[:2] == (1, 2)


def test_the_localizer_checks_its_readings(flat):
    model = load_model(flat.model)
    for call in (Localizer(model).push, lambda readings: locate_still(model, readings)):
        for spoilt in (replace(READINGS, taps=READINGS.taps[:, :3]), replace(READINGS, router=WINDOW + 3), FRAMES):
            with pytest.raises(InputError, match=r"^readings"):
                call(spoilt)


@pytest.mark.parametrize("table", [table for table, _ in CALLS.values()], ids=CALLS)
def test_columns_have_the_types_that_they_declare(table):
    for column, declared in get_type_hints(type(table)).items():
        if isinstance(values := getattr(table, column), np.ndarray):
            assert values.dtype.kind in {Float: "f", Complex: "c", Int: "iu", Bool: "b", Bytes: "u"}[declared], column
