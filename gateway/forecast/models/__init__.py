"""The learners that a forecast is chosen from."""
