"""The table of alarms, and when each is raised and cleared."""
