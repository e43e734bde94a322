"""Frequency, voltage and the mode of the whole grid, without I/O."""
