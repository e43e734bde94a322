"""Which gensets run when: dynamic programming over the batteries' pooled energy."""
