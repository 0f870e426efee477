"""The NumPy face: input checks, precision, devices and warnings around the pure functions."""
