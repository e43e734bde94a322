"""Machines as they are, where the site file asks for more than the cost model."""
