"""One device over time: when its evidence is new, and how sure its track is."""

import math
from dataclasses import replace

import numpy as np

from edge.arrays import Float
from edge.csi.fingerprints import Fingerprints
from edge.locate.calibration import ANYWHERE
from edge.locate.card import Card
from edge.locate.evidence import posterior_of
from edge.locate.particles import LONGEST_GAP_S, ParticleFilter
from edge.locate.stillness import alike

SETTLING_WINDOWS = 10  # A device that has stopped is located by this many more windows, and then held.
RELEASE_NATS = 12.0  # The holding ends when the best cell beats the held one by this much.
RSSI_MEAN_S, RSSI_LASTS_S = 2.0, 5.0  # RSSI is averaged against fading, and stands in until a receiver reports again.
PERSISTENT_CHANCE = 0.45  # That errors without phases do not average out, so that a track knows no more than one fix.
NEAR_M = 0.3  # Added to the radius of the guess of where a device is, since it has moved on.
_EYE = np.eye(2)


class Track:
    def __init__(self, card: Card, particles: ParticleFilter) -> None:
        self._card, self.particles = card, particles
        self._time = -np.inf
        self._at_last_move: Fingerprints | None = None
        self._still_windows = 0
        self._milliwatts, self._count = np.zeros((2, len(card.site.routers)))  # Sums of RSSI that fade with time.
        self._power_time = np.full(len(card.site.routers), -np.inf)
        self.mean, self.covariance = np.zeros(2), np.eye(2)
        self.posterior = np.zeros(len(card.grid))

    def lost(self, time: float) -> bool:
        """Whether the track is too old to say where the device is."""
        return not 0 <= time - self._time <= LONGEST_GAP_S

    def near(self, time: float) -> tuple[float, float, float]:
        """Where the device should be, as x, y and radius."""
        (x, y), ((var_x, _), (_, var_y)) = self.mean.tolist(), self.covariance.tolist()
        return ANYWHERE if self.lost(time) else (x, y, NEAR_M + math.sqrt((var_x + var_y) / 2))

    def averaged(self, time: float, fingerprint: Fingerprints) -> Fingerprints:
        """One window of RSSI, with each router's power replaced by its recent mean."""
        new = fingerprint.heard[0] & np.isfinite(fingerprint.power_dbm[0])
        kept = np.exp(-abs(time - self._power_time[new]) / RSSI_MEAN_S)
        self._milliwatts[new] = kept * self._milliwatts[new] + 10 ** (fingerprint.power_dbm[0, new] / 10)
        self._count[new], self._power_time[new] = kept * self._count[new] + 1, time
        recent = abs(time - self._power_time) < RSSI_LASTS_S
        power_dbm = np.full_like(fingerprint.power_dbm, np.nan)
        power_dbm[0, recent] = 10 * np.log10(self._milliwatts[recent] / self._count[recent])
        return replace(fingerprint, frames=recent[None].astype(int), power_dbm=power_dbm)

    def update(self, time: float, fingerprint: Fingerprints, scores: Float, noncoherent_share: float) -> bool:
        """Take in one window and its scores [cell]. Says whether the device has moved.

        `noncoherent_share` is the share of the routers whose phases are not in use.
        """
        elapsed, self._time = time - self._time, time
        routers = np.count_nonzero(fingerprint.frames)
        moved = self._at_last_move is None or not alike(fingerprint, self._at_last_move)[0]
        if moved or scores.max() - scores[self.posterior.argmax()] > RELEASE_NATS:
            weight = -math.expm1(-abs(elapsed) / self._card.memory_s) * self._card.tuning.track_weight
            self.particles.update(time, scores, weight)
            self._at_last_move, self._still_windows = fingerprint, 0
        elif self._at_last_move is not None and (before := np.count_nonzero(self._at_last_move.frames)) < routers:
            # The device has not moved, but more routers hear it now. Only their share of the evidence is new.
            self.particles.update(time, scores, 1 - before / routers)
            self._at_last_move = fingerprint
        else:
            self._still_windows += 1
            self.particles.rest(
                time, scores if self._still_windows <= SETTLING_WINDOWS else None, 1 / SETTLING_WINDOWS / 2
            )
        if self._still_windows <= SETTLING_WINDOWS:
            self._conclude(scores, noncoherent_share)
        return moved

    def _conclude(self, scores: Float, noncoherent_share: float) -> None:
        """The particles' moments, widened by the error that successive fixes share.

        Without phases they are also mixed with those of this window alone.
        """
        card, self.posterior = self._card, self.particles.posterior()
        self.mean, covariance = self.particles.moments()
        covariance += (1 - noncoherent_share) * card.tuning.shared_error * min(card.spread, 1) * card.variance * _EYE
        if share := PERSISTENT_CHANCE * noncoherent_share**2:
            lone = posterior_of(scores)
            lone_mean, lone_covariance = card.grid.moments(lone)
            gap = lone_mean - self.mean
            self.posterior += share * (lone - self.posterior)
            self.mean += share * gap
            covariance += share * (lone_covariance - covariance + (1 - share) * np.outer(gap, gap))
        # Labels may widen a track's ellipse, but not narrow it: they test only lone fixes.
        self.covariance = max(card.spread, 1) * covariance
