"""Tests of the mill, and of the parts of a fit that it relies on."""
