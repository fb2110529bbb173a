"""The settings of ``map``."""

from typing import Literal

from acimg.base.settings import ONCE_PER_GROUP, TRACKS, BaseSettings, setting


class MapSettings(BaseSettings):
    scale: Literal["log", "linear", "circular"] | None = setting(
        None, "Tuning", "Default: log for a frequency, circular for a direction or orientation, else linear."
    )
    period: float | None = setting(
        None, "Tuning", "Of a circular column, in its unit. Default: 360, or 180 for an orientation.", gt=0
    )
    window: float | None = setting(
        None,
        "Tuning",
        "Length of the response. Default: the stimulus's and 0.25 s more.",
        "s",
        gt=0,
        le=60,
    )

    contrast: str | None = setting(
        None, "Measures", "For --by contrast: a sum of stimuli, as in 'a - 0.5 * b'."
    )
    conditions: str | None = setting(
        None,
        "Measures",
        "For --by modulation, excited or inhibited: a trial column and two values, as in 'state=run,rest'.",
    )
    values: str | None = setting(
        None, "Measures", "A table with session, roi and the column to map, of your own."
    )

    blur: float = setting(50.0, "Maps", "Width of the Gaussian that smooths the map.", "µm", ge=5, le=2000)
    grid: float = setting(
        30.0, "Maps", "Spacing of the smoothed map and the response grids.", "µm", ge=5, le=1000
    )
    radius: float = setting(
        100.0, "Maps", "The neighbourhood in which scatter is measured.", "µm", ge=5, le=2000
    )

    tracks: str | None = setting(None, "Statistics", TRACKS)
    once_per_group: bool = setting(False, "Statistics", ONCE_PER_GROUP)
    permutations: int = setting(
        1000, "Statistics", "For the tests of tuning and gradients.", ge=19, le=100_000
    )
    shuffle: Literal["fields", "animals"] = setting(
        "fields", "Statistics", "Within what positions are shuffled."
    )
    seed: int = setting(0, "Statistics", "For all random draws.", ge=0)
