"""Recordings that a microscope is still writing. Start reading at ``follower``."""
