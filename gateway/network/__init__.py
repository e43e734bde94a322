"""Power flow on the feeder, and loads that depend on voltage."""
