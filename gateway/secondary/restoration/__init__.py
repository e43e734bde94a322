"""Frequency, voltage, islanding and black start, on a site with nodes."""
