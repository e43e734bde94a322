"""From a site, its state and a forecast to a plan. docs/methods/planner.md writes the model out."""
