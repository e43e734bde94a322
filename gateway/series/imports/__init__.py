"""Exports of other systems, turned into one series."""
