"""``acimg widefield``. See docs/widefield.md."""
