"""acimg's own folders: results, the curation log, and other commands' outputs. See docs/results.md."""
