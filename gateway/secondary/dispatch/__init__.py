"""From a site, its state and a forecast to a plan. docs/planner.md writes the model out."""
