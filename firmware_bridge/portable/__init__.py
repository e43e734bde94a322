"""Control laws in the subset of Python that MicroPython runs."""
