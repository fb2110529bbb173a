"""Maps of the cortical surface from widefield movies. See docs/widefield.md."""
