"""Cells across sessions of one field. See docs/tracking.md."""
