"""The short ways through frames and pooling give what the general ones do."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.csi import FeatureSettings, FrameAssembler, Frames, assemble_frames, parse_datagrams, pool, read_frames
from tests.csi.test_duplicates import duplicates
from tests.support.radio import nexmon
from tests.support.radio.air import as_frames, received, sent

# Each datagram's sender, sequence number, router and wait differ from its frame's only now and then.
ODD = st.sampled_from([0] * 11 + [1])
DATAGRAM = st.tuples(ODD, ODD, ODD, ODD)
FRAME = st.tuples(st.integers(0, 1), st.integers(0, 2), st.integers(0, 1), st.lists(DATAGRAM, min_size=4, max_size=4))


def assert_same(one, other):
    for name, column in vars(one).items():
        np.testing.assert_array_equal(column, getattr(other, name), name)


@settings(max_examples=60)
@given(st.lists(FRAME, min_size=1, max_size=4))
def test_datagrams_in_fours_make_the_frames_that_they_make_otherwise(frames):
    rows = [
        (
            nexmon.payload(core, 0, number + late, sender=1 + sender + other, csi=bytes([k, core]) * 512),
            router + moved,
            wait,
        )
        for k, (sender, number, router, cores) in enumerate(frames)
        for core, (other, late, moved, wait) in enumerate(cores)
    ]
    rows.append((nexmon.payload(0, 1, 7, sender=9), 3, 0))  # It makes no frame, but it ends the fours.
    payloads, routers, waits = zip(*rows, strict=True)
    datagrams = parse_datagrams(nexmon.stacked(payloads), np.cumsum(np.array(waits) + 0.001), np.array(routers))
    assert_same(assemble_frames(datagrams[:-1]), assemble_frames(datagrams))
    assembler = FrameAssembler()
    parts = [assembler.push(datagrams[at : at + 4]) for at in range(0, len(rows) - 1, 4)]
    joined = Frames.join([*parts, assembler.flush()])
    if not any(any(datagram) for *_, cores in frames for datagram in cores):
        assert_same(joined, assemble_frames(datagrams))


def test_frames_of_every_width_read_the_same_alone_as_among_hundreds():
    kinds = received(sent(80), 80, frames=90), received(sent(40), 80, frames=60), duplicates(80, range(4), 150)
    frames, features = (
        as_frames(np.concatenate(kinds)[np.random.default_rng(0).permutation(300)]),
        FeatureSettings(looks=2),
    )
    whole = read_frames(frames, features)
    assert np.bincount(whole.width)[[20, 40, 80]].tolist() == [150, 60, 90]
    for row in range(0, 300, 7):
        assert abs(read_frames(frames[row : row + 1], features).taps - whole.taps[row]).max() < 0.03


def test_lone_frames_pool_as_they_do_beside_a_crowded_window():
    features = FeatureSettings(looks=2)
    readings = read_frames(as_frames(received(sent(80), 80, frames=6)), features)
    window = np.array([2, 0, 3, 1, 4, 4])
    lone, mixed = pool(readings[:4], window[:4], 4, 1, features), pool(readings, window, 5, 1, features)[:4]
    for name, column in vars(lone).items():
        np.testing.assert_allclose(column, getattr(mixed, name), atol=1e-4, err_msg=name)
