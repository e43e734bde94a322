"""Runs the cycle. The only place that reads the real clock."""
