"""``acimg decode``. See docs/population.md."""
