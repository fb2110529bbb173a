"""Where the value of a setting came from. A result stores one of these words beside each value."""

GIVEN = "given"  # by the user
FILE = "file"  # stated in the recording's header
ESTIMATED = "estimated"  # from the pixels or the trials
ASSUMED = "assumed"  # a guess, because nothing told the value
DEFAULT = "default"
PRESET = "preset"
