"""Everything that speaks to device firmware. It imports nothing from the gateway."""
