"""Windows that are stated in seconds, in a recording whose frames lie seconds or minutes apart."""

SLOWEST_FS = 1.0
"""The frame rate in Hz below which a default window keeps the number of frames that it holds at this rate."""
