"""Decisions about ROIs: the log that keeps them, and their effect on a result. See docs/curation.md."""
