"""One tick on real devices: estimate, decide, actuate."""
