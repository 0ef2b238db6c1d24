"""The filter and its decisions for one device, on made-up scores and without any network."""

from itertools import pairwise

import numpy as np

from edge.csi.readings import FeatureSettings
from edge.locate import Card, Grid
from edge.locate.decide.rooms import Rooms
from edge.locate.filter.belief import Filter
from edge.locate.score.stillness import MAX_NATS, MIN_NATS, Likeness

SAME, MOVED, UNTOLD = MAX_NATS, MIN_NATS, 0.0  # What a window's likeness to the last ones says.
ROW = np.zeros(1, int)


class MadeUp:
    def __init__(self, site, **parts):
        self.grid = Grid.over(site)
        parts = {"places": len(self.grid) + 1, "memory_s": 0.15} | parts
        self.card = Card(site, "made up", FeatureSettings(), self.grid, **parts)
        self.filter, self.rooms = Filter(self.card, self.grid.neighbours(site)), Rooms(self.card)
        self.filter.clear(0)
        self.rooms.clear(0)
        self.time, self.windows_scored, self.cells_scored = 0.0, 0, 0

    def seen_at(self, xy, spread):
        return (-np.square(self.grid.xy - xy).sum(1) / (2 * spread**2)).clip(-40)

    def hear(self, scores, likeness=SAME, after_s=0.1, drifts=False):
        """Gives the mean position."""

        def score(windows, scan, wanted):
            own = np.where(wanted | scan[:, None], scores, -np.inf).astype(np.float32)
            self.windows_scored, self.cells_scored = self.windows_scored + 1, self.cells_scored + np.isfinite(own).sum()
            return own - own.max()

        self.time += after_s
        told = Likeness(
            np.array([likeness]), np.array([after_s if likeness else np.inf]), np.array([likeness != SAME or drifts])
        )
        if beliefs := self.filter.update(ROW, np.array([self.time]), told, score):
            self.beliefs, self.posterior = beliefs, beliefs.posterior[0]
            self.decide(self.posterior, beliefs.moving[0])
        return self.posterior @ self.grid.xy

    def walk(self, corners, spread=0.4, speed=1.0, extra=0):
        for start, end in pairwise(corners):
            for xy in np.linspace(start, end, round(10 * np.hypot(*np.subtract(end, start)) / speed)):
                self.hear(self.seen_at(xy, spread) + extra, MOVED)

    def decide(self, posterior, moving=0.0):
        self.rooms.update(ROW, posterior[None], np.array([moving]))
        self.floor, self.zone = self.rooms.floor_names[self.rooms.floor[0]], self.rooms.zone_names[self.rooms.zone[0]]
        return self.zone

    @property
    def moving(self):
        return self.filter.motion.moving(ROW)[0]
