"""``acimg map``. See docs/maps.md."""
