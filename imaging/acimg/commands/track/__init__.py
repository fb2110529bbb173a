"""``acimg track``. See docs/tracking.md."""
