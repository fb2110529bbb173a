"""The effect of people's decisions on a result. See docs/curation.md."""
