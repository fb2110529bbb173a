"""Signals and events that were recorded beside the movie, and how they are put on its frames."""
