"""The extension's simulation functions."""
