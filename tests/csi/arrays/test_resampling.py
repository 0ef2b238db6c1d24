"""Any subcarriers of a channel give the taps that a router's capture of it would."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.csi.arrays.resampling import Band
from edge.csi.cir import LEAD, impulse_response, impulse_responses
from edge.csi.subcarriers import SPACING_HZ, occupied, subcarrier_indices, trusted
from tests.support.radio.arrays import channel, likeness

CENTRE_HZ = 5775e6
INTEL_20, INTEL_40 = np.r_[-28:0:2, -1, 1:28:2, 28], np.r_[-58:59:4]


def tones(width):
    return np.sort(subcarrier_indices(width)[occupied(width)])


def likeness_on(index, width, made=channel, to_taps=impulse_response):
    frequency_hz = CENTRE_HZ + SPACING_HZ * np.asarray(index)
    band = Band.of(frequency_hz, CENTRE_HZ, width)
    assert band.width == width
    whole = made(band.centre_hz + SPACING_HZ * subcarrier_indices(width)).astype(np.complex64)
    estimate = band.resampled(made(frequency_hz).astype(np.complex64))
    return likeness(*(to_taps(csi * trusted(width), width) for csi in (whole, estimate)))


@pytest.mark.parametrize(
    ("index", "width"),
    [
        (tones(20), 20),
        (INTEL_20, 20),
        (INTEL_40, 40),
        (tones(80)[::-2], 80),
        (tones(80)[::4], 80),
        (np.r_[-500:-2, 3:501] / 4, 80),  # 802.11ax's are four times as close.
        (np.r_[-250:-5, 6:251], 80),  # 160 MHz.
        (np.repeat(tones(20), 2), 20),
    ],
)
@pytest.mark.parametrize("late_s", [-300e-9, 0, 150e-9, 780e-9])
def test_receivers_subcarriers_at_any_timing(index, width, late_s):
    assert likeness_on(index, width, lambda frequency_hz: channel(frequency_hz, late_s=late_s)) > 0.99


@given(st.sampled_from([20, 40, 80]), st.integers(0, 999))
def test_a_shuffled_and_uneven_half(width, seed):
    index = tones(width)
    inner = np.random.default_rng(seed).permutation(index[1:-1])[: len(index) // 2]
    assert likeness_on([*inner, index[-1], index[0]], width) > 0.97


@pytest.mark.parametrize("shift_s", [-400e-9, -200e-9, 200e-9, 400e-9])
def test_a_senders_second_antenna_is_not_folded_onto_its_first(shift_s):
    def made(frequency_hz):
        first = channel(frequency_hz)
        return first + 0.6 * first[:, ::-1] * np.exp(-2j * np.pi * shift_s * frequency_hz)

    assert likeness_on(tones(80)[::2], 80, made, impulse_responses) > 0.99


def test_a_lone_path_stays_one_and_keeps_its_phases_where_the_edges_are_missing():
    frequency_hz, phases = CENTRE_HZ + SPACING_HZ * np.r_[-96:97:2], np.array([0, 1, -2, 3])
    csi = np.exp(1j * phases[None, :, None] - 2j * np.pi * 333e-9 * frequency_hz).astype(np.complex64)
    (taps,) = impulse_response(Band.of(frequency_hz, CENTRE_HZ, 80).resampled(csi) * trusted(80), 80)
    assert np.angle(taps[:, LEAD] / taps[0, LEAD]) == pytest.approx(phases, abs=1e-3)
    assert (abs(taps[:, LEAD]) ** 2).sum() > 0.85 * (abs(taps) ** 2).sum()


@pytest.mark.parametrize(
    ("megahertz", "widest", "read_as"),
    [
        (np.r_[5737:5814], 80, (5775, 80)),
        (np.r_[5737:5814], 20, (5775, 20)),
        (np.r_[5777:5794], 80, (5785, 20)),
        (np.r_[5737:5774], 80, (5755, 40)),
        (np.r_[2429:2446, 5737:5814], 80, (5775, 80)),
        (np.r_[2429:2446], 80, (2437, 20)),
        (np.r_[2437, 6115], 80, (6115, 20)),
    ],
)
def test_the_band_is_the_sites_as_far_as_it_was_measured(megahertz, widest, read_as):
    band = Band.of(megahertz * 1e6, CENTRE_HZ, widest)
    assert (band.centre_hz / 1e6, band.width) == read_as
