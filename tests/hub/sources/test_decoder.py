"""What the hub leaves out of a fast sender's frames."""

import numpy as np

from edge.csi.frames import Frames
from edge.hub.sources.nexmon.decoder import SLOT_S, thinned


def test_a_fast_sender_keeps_a_frame_of_each_slot_at_each_router_and_others_keep_their_bursts():
    step, router, sender = np.indices((40, 2, 2)).reshape(3, -1)
    blank = np.zeros((len(step), 4))
    frames = Frames((step + 0.5) * SLOT_S / 4, router, sender, step, step, blank, blank, blank, "4366c0", 80, "")
    kept = thinned(frames, {1})
    assert (np.diff(kept.time) >= 0).all()
    for each in (0, 1):
        assert kept.sequence[(kept.sender == 0) & (kept.router == each)].tolist() == list(range(40))
        assert kept.sequence[(kept.sender == 1) & (kept.router == each)].tolist() == list(range(0, 40, 4))
