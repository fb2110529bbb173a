"""The errors that acimg raises on purpose. Their messages are written for the user."""

OUT_OF_MEMORY = "The computer ran out of memory. Close other programs, or give --memory."


class AcimgError(Exception):
    """Something acimg was asked to do cannot be done. The message names the cause and the fix."""


class SettingsError(AcimgError, ValueError):
    """A setting or argument is unknown, or its value is not allowed."""


class NoMovieError(AcimgError):
    """A sound file holds something other than a recording."""
