"""``acimg export``: a result in the formats that other tools read. See docs/formats.md."""
