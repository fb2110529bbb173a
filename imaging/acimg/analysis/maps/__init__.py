"""Each cell's preferred value, and how that changes over the cortex. See docs/maps.md."""
