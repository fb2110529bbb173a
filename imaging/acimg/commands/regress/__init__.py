"""The command ``regress``."""
