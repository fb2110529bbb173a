"""Fields on their animal's cortex, and animals on each other. See docs/alignment.md."""
