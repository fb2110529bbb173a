"""Maps of the cortical surface from widefield movies."""
