"""Detailed physical models, used where the site file asks for more than the cost model."""
