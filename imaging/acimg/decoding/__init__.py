"""The ``decode`` command: population analysis of results, and its page."""
