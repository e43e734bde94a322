"""Energy exchange between sites: what is agreed, and how each end acts on it. No I/O."""
