"""The optional service that collects a fleet's data and plans its clusters."""
