"""CSI from other tools, as arrays in an `.npz` file: its checks, its resampling onto our subcarriers, its summary."""
