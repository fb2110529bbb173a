"""``acimg cluster``. See docs/clustering.md."""
