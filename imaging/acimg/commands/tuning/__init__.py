"""``acimg tuning``. See docs/places.md."""
