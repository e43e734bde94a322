"""An emulated plant with its own physics, so that a mistake in the planner's model shows."""
