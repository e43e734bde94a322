"""The controllers that need no plan: hysteresis, fuzzy rules and decision trees."""
