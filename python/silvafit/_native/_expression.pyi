"""The extension's expression functions."""
