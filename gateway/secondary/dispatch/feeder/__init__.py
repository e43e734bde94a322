"""Planning on a network: a convex model of the feeder, checked by AC power flow."""
