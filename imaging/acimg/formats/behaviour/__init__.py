"""Readers of signals and events. ``files.py`` chooses among them."""
