"""The control step on a network: losses, set-points, and limits held when the plan is wrong or absent."""
