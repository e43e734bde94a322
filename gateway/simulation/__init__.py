"""Runs the controller against an emulated plant, on a stepped clock."""
