"""Non-HT duplicates are told from wide frames, and read as frames of 20 MHz."""

from dataclasses import replace

import numpy as np
import pytest

from edge.csi import FeatureSettings, assemble_frames, pool, read_capture, read_frames
from edge.csi.cir import TAPS
from edge.csi.clean import equalise
from edge.csi.occupancy import occupancy
from edge.csi.summary import summarise
from tests.csi.test_preprocessing import correlation, true_taps
from tests.support.radio.air import FRAMES, as_frames, received, sent, subcarriers
from trainer.twin import Receiver

CSI = FeatureSettings()
LEGACY = sent(20) * (abs(subcarriers(20)) <= 26)


def duplicates(bandwidth, parts, frames=FRAMES):
    """The known paths in each of these subchannels, each time with another phase and delay."""
    return sum(received(LEGACY, bandwidth, part=part, frames=frames, seed=part) for part in parts)


def filled(frames):
    return occupancy(equalise(frames.csi, frames.bandwidth, frames.chip), frames.bandwidth)


def faded(bandwidth, cores, spread_s, rng, count=400):
    """Rayleigh channels [frame, core, bin] of unit power, from two antennas that are 200 ns apart."""
    delay_s = rng.exponential(spread_s, (count, 16, 1)) + 200e-9 * (np.arange(16)[:, None] % 2)
    gains = rng.normal(size=(count, 4, 16, 2)) @ [1, 1j] * (np.arange(4)[:, None] < cores)
    channels = gains @ np.exp(-2j * np.pi * delay_s * 312.5e3 * subcarriers(bandwidth))
    return (channels / np.sqrt((abs(channels[:, :cores]) ** 2).mean((1, 2), keepdims=True))).astype(np.complex64)


@pytest.mark.parametrize(("bandwidth", "parts"), [(40, (0, 1)), (80, (0, 1)), (80, (2, 3)), (80, (0, 1, 2, 3))])
def test_a_duplicate_gives_the_paths_at_20_mhz_and_another_copy_as_its_second_look(bandwidth, parts):
    frames = as_frames(duplicates(bandwidth, parts))
    readings = read_frames(frames, replace(CSI, looks=2))
    assert (readings.width == 20).all() and filled(frames).duplicate.all()
    for taps in (read_frames(frames, CSI).taps, readings.taps[..., :TAPS], readings.taps[..., TAPS:]):
        assert np.median(correlation(taps, true_taps(20))) > 0.97
    assert np.median(correlation(readings.taps, readings.taps[0])) > 0.97  # A still device's frames are alike.


@pytest.mark.parametrize("bandwidth", [40, 80])
@pytest.mark.parametrize("spread_s", [5e-9, 30e-9, 80e-9])
@pytest.mark.parametrize(("cores", "dbm", "right"), [(4, -50, 0.99), (4, -75, 0.97), (1, -60, 0.92)])
def test_duplicates_and_wide_frames_are_told_apart_despite_fading_and_noise(bandwidth, spread_s, cores, dbm, right):
    rng = np.random.default_rng(0)
    router, channels = Receiver(rng, bandwidth, calibrated=True), faded(bandwidth, cores, spread_s, rng)
    for duplicate, width in ((False, bandwidth), (True, 20)):
        frames = router.receive(channels, device_dbm=dbm, width=bandwidth, duplicate=duplicate)
        assert np.mean(20 * filled(frames).parts == width) >= right


def test_a_weak_narrow_frame_is_not_taken_for_a_wide_one():
    """At 8 dB above the noise, the idle subchannels hold only noise, but much of it."""
    rng = np.random.default_rng(0)
    frames = Receiver(rng, 80, True, primary=3).receive(faded(80, 4, 30e-9, rng), device_dbm=-75, width=20)
    assert np.mean((filled(frames).parts == 1) & (filled(frames).first == 3)) > 0.98


@pytest.mark.parametrize("many", [1, 9, 60])
def test_duplicates_neither_spoil_nor_outvote_a_wide_frame(many):
    wide = received(sent(80), 80, frames=1)
    readings = read_frames(as_frames(np.concatenate([duplicates(80, range(4), many), wide])), CSI)
    fingerprint = pool(readings, np.zeros(len(readings), int), 1, 1, CSI)
    assert (fingerprint.width.item(), fingerprint.frames.item()) == (80, 1)
    assert correlation(fingerprint.taps, true_taps(80)) > 0.985


def test_a_blank_frame_does_not_silence_narrow_ones():
    readings = read_frames(as_frames(np.concatenate([duplicates(80, range(4), 2), np.zeros((1, 4, 256))])), CSI)
    assert pool(readings, np.zeros(3, int), 1, 1, CSI).width.item() == 20


def test_of_the_real_captures_only_the_block_acks_are_duplicates(shared):
    for path in (shared / "captures").glob("*.pcap"):
        summary = summarise(path)
        assert summary["duplicates"] == summary["frames"] * ("blockack" in path.name), path.name
        assert any("duplicates" in problem for problem in summary["problems"]) == ("blockack" in path.name)


def test_real_duplicates_of_a_still_sender_are_steady(shared):
    frames = assemble_frames(read_capture(shared / "captures/pi_80_rssi_blockack.pcap"))
    readings = read_frames(frames, replace(CSI, looks=2))
    assert (readings.width == 20).all()
    assert np.median(correlation(readings.taps[1:], readings.taps[:-1])) > 0.95
