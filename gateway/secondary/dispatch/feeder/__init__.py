"""Planning on a network: a convex model of the feeder, held to account by AC power flow."""
