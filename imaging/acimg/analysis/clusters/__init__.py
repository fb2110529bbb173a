"""Functional clusters of cells, and their statistics. See docs/clustering.md."""
