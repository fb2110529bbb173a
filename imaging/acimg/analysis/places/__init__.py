"""Tuning to one or two signals of the behaviour, such as place fields. See docs/places.md."""
