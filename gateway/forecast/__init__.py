"""From history to the coming load, sun and wind, with a spread."""
