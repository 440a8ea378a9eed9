"""The extension's calibration functions."""
