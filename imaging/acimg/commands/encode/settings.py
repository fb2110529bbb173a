"""The settings of ``encode``."""

from acimg.base.settings import ONCE_PER_GROUP, TRACKS, BaseSettings, setting


class EncodeSettings(BaseSettings):
    calibration: float | None = setting(
        None, "Stimuli", "For WAV files: the level at which a full-scale sine played.", "dB SPL", gt=0, le=160
    )
    bands: int | None = setting(
        None, "Stimuli", "For WAV files: also fit a spectrotemporal model with this many bands.", ge=2, le=32
    )
    test: str | None = setting(
        None,
        "Stimuli",
        "The stimuli to test on, separated by commas. Default: each, from fits to the others.",
    )

    clusters: str | None = setting(
        None,
        "Responses",
        "An output of `acimg cluster` on the same results. Each cluster's mean is modelled.",
    )
    cells: bool = setting(False, "Responses", "Model each responsive cell, instead of the mean of all cells.")
    tracks: str | None = setting(None, "Responses", TRACKS)
    once_per_group: bool = setting(False, "Responses", ONCE_PER_GROUP)
