"""``acimg batch``: every recording in a tree of folders. See docs/batch.md."""
