"""Where an RT-AC86U's antennas are, in metres forward, left and up from the middle one on its top."""

PITCH_M = 0.086  # Between the sockets of the three outer antennas.
INNER_CORE = 2  # Its antenna is inside the case, in a place that no source gives. It hears only 5 GHz.

# The lowest and highest corner of the box that holds the inner antenna. The case is about 22 cm wide, 16 cm tall and
# 8 cm deep, and the outer antennas radiate from a few centimetres above it.
CASE_M = ((-0.04, -0.11, -0.2), (0.06, 0.11, -0.02))

# The antenna of each core. Seen from the front, the outer ones are cores 1, 3 and 0 from left to right.
# The inner antenna's entry is only the middle of the case, from which to start looking for it.
STOCK_ANTENNAS = ((0.0, PITCH_M, 0.0), (0.0, -PITCH_M, 0.0), (0.01, 0.0, -0.11), (0.0, 0.0, 0.0))

# Site files from an earlier `trainer init` hold this layout, which no real router has.
OLD_STARTER_ANTENNAS = ((0.0, -0.08, 0.0), (0.0, 0.0, 0.0), (0.0, 0.08, 0.0), (0.03, 0.04, -0.1))
