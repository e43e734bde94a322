"""Between real devices and the control step. Nothing here does I/O or reads a clock."""
