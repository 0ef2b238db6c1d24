"""The CSI receiver's faults, and its datagrams."""

import numpy as np
import pytest

from edge.csi.channels import chanspec
from edge.csi.datagrams import parse_datagrams
from edge.csi.frames import assemble_frames
from edge.csi.subcarriers import SPACING_HZ, occupied, receiver_filter, rotation, subcarrier_indices, trusted
from trainer import twin
from trainer.twin.radios.firmware import payloads
from trainer.twin.radios.receiver import DEVICE_DBM

rng = np.random.default_rng


def heard_flat(bandwidth, dbm, frames=1500, **options):
    receiver = twin.Receiver(rng(3), bandwidth, **options)
    flat = np.full((frames, 4, len(subcarrier_indices(bandwidth))), 10 ** ((dbm - DEVICE_DBM) / 20), np.complex64)
    return receiver, receiver.receive(flat)


@pytest.mark.parametrize("bandwidth", [20, 40, 80])
def test_the_receiver_has_the_faults_measured_on_real_captures(bandwidth):
    receiver, frames = heard_flat(bandwidth, -40)
    assert len(frames) / 1500 == pytest.approx(0.97, abs=0.015)
    assert (frames.power_dbm == np.rint(frames.power_dbm)).all()
    assert frames.power_dbm.mean(axis=0) == pytest.approx(-40 + receiver.gain_db, abs=0.1)
    assert frames.power_dbm.std(axis=0) == pytest.approx([0.65] * 4, abs=0.25)
    assert frames.csi[..., ~occupied(bandwidth)].all()

    csi = frames.csi * trusted(bandwidth) / (rotation(bandwidth) * receiver_filter(bandwidth))
    narrow = abs(csi[:, 0, 5:20]).mean(axis=1) < 0.1 * abs(csi[:, 0]).max(axis=1)
    assert narrow.mean() == pytest.approx(0.024 * (bandwidth > 20), abs=0.012)
    csi = csi[~narrow]
    steps_db = abs(np.diff(10 * np.log10((abs(csi) ** 2).mean(axis=2)), axis=0))
    assert 0.02 < np.mean(steps_db > 1.5) < 0.55
    assert np.median(steps_db[steps_db > 1.5]) == pytest.approx(3, abs=0.2)

    delay_ns = -np.angle((csi[..., 1:] * csi[..., :-1].conj()).sum(axis=2)) / (2 * np.pi * SPACING_HZ) * 1e9
    common = delay_ns.min(axis=1)
    assert np.quantile(common, [0.01, 0.465, 0.9]) == pytest.approx([95, 120, 143], abs=4)
    assert np.mean(common > 150) == pytest.approx(0.06, abs=0.025)
    between = (delay_ns[:, 0] - delay_ns[:, 1]) * bandwidth / 1e3
    assert 0.2 < np.mean(abs(np.diff(between)) > 0.125) < 0.4

    assert abs(np.exp(1j * np.angle(csi[:, 0, 5])).mean()) < 0.1
    steady = csi[abs(between) < 0.125]
    error = np.angle((steady[:, 0] * steady[:, 1].conj()).sum(1) * np.exp(1j * (receiver.phase[1] - receiver.phase[0])))
    assert 1 < np.degrees(np.sqrt(np.mean(error**2))) < 2
    before = receiver.phase
    receiver.reboot()
    assert not np.allclose(before, receiver.phase)


@pytest.mark.parametrize(("dbm", "low_db", "high_db"), [(-35, -43, -39), (-50, -35, -29)])
def test_noise_is_as_measured(dbm, low_db, high_db):
    _, frames = heard_flat(80, dbm, 200, calibrated=True)
    size = abs(frames.csi[..., trusted(80)])
    size /= size.mean(axis=2, keepdims=True)
    along = np.median(np.var(size / np.median(size, axis=0), axis=2))  # Half of the noise changes the magnitude.
    assert low_db < 10 * np.log10(2 * along) < high_db


def test_a_faint_frame_is_not_heard():
    assert len(heard_flat(20, -100, 10)[1]) == 0


@pytest.mark.parametrize("bandwidth", [20, 40, 80])
def test_payloads_decode_to_the_frames_that_were_heard(bandwidth):
    flat = np.full((20, 4, len(subcarrier_indices(bandwidth))), 1e-3, np.complex64)
    flat[:, 3] = 0
    sent = twin.Receiver(rng(0), bandwidth).receive(flat, sender=0xA1B2C3D4E5F6, sequence=np.arange(20) + 4090)
    datagrams = parse_datagrams(*payloads(sent, chanspec(157, bandwidth)))
    read = assemble_frames(datagrams)
    assert datagrams.kind == ("4366c0", bandwidth, "rssi")
    for column in ("time", "sender", "sequence", "cores", "power_dbm"):
        np.testing.assert_array_equal(getattr(read, column), getattr(sent, column))
    assert read.csi[..., trusted(bandwidth)] == pytest.approx(sent.csi[..., trusted(bandwidth)], rel=1e-3)
