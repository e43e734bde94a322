"""From the devices' values to one estimate of the plant."""
