"""An offline controller for rural microgrids."""

__version__ = "0.1.0"
