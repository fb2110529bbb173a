"""The settings of ``regress``."""

from typing import Any

from pydantic import field_validator

from acimg.base.settings import ONCE_PER_GROUP, TRACKS, BaseSettings, setting


class RegressSettings(BaseSettings):
    use: str | None = setting(
        None,
        "Causes",
        "The stimuli, events and signals to fit, separated by commas. The name stimulus stands for all "
        "stimuli together. Default: all that the results have.",
    )
    nuisance: str | None = setting(
        None, "Causes", "What to remove first, without testing it: motion, axial, or any of the causes."
    )
    places: str | None = setting(
        None,
        "Causes",
        "The signals that are positions, or none. Default: those that are named like one. A signal that "
        "wraps round always is one.",
    )
    before: float = setting(
        0.5, "Causes", "How long before an event or a signal its kernel starts.", "s", ge=0, le=60
    )
    after: float = setting(
        10.0,
        "Causes",
        "How long after a cause its kernel ends. The indicator's decay is added.",
        "s",
        gt=0,
        le=600,
    )

    min_unique: float = setting(
        0.01, "Statistics", "The share of a cell's variance that a cause alone must explain.", ge=0, lt=1
    )
    tracks: str | None = setting(None, "Statistics", TRACKS)
    once_per_group: bool = setting(False, "Statistics", ONCE_PER_GROUP)
    seed: int = setting(0, "Statistics", "For all random draws.", ge=0)

    @field_validator("use", "nuisance", "places", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return ",".join(map(str, value)) if isinstance(value, list | tuple) else value
