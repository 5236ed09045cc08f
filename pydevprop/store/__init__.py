"""The database on disk: its manifest, its recordings, and upgrades of older formats."""
