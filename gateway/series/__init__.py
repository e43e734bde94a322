"""Time series: read, clean and align."""
