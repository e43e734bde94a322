"""What the gateway keeps on disk: samples and events in SQLite, small documents in TinyDB."""
