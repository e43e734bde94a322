"""The emulated plant on a network: voltages, losses, and loads that depend on voltage."""
