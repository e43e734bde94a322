"""Several sites on limited, lossy ties, planned together."""
