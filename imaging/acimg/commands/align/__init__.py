"""``acimg align``. See docs/alignment.md."""
