"""Forecasts of load, PV and wind power, with their uncertainty, from a site's history."""
