"""Review of a calibration: `validation` on the labels, the `floors`, and `findings` for the user."""
