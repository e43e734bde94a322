"""Runs the cycle. The only place with threads, processes and the real clock."""
