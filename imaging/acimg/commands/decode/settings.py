"""The settings of ``decode``."""

from typing import Literal

from acimg.base.settings import ONCE_PER_GROUP, TRACKS, BaseSettings, setting


class DecodeSettings(BaseSettings):
    classes: str | None = setting(
        None, "Responses", "The values to tell apart, separated by commas. Default: all."
    )
    signal: Literal["rate", "spikes"] = setting(
        "rate", "Responses", "rate is the deconvolved dF/F. spikes is the inferred spikes per second."
    )
    window: float | None = setting(
        None,
        "Responses",
        "Length of the response. Default: the stimulus's and 0.25 s more.",
        "s",
        gt=0,
        le=600,
    )
    smoothing: float = setting(
        0.06, "Responses", "Width of the Gaussian that smooths the figures over time.", "s", ge=0, le=5
    )
    tracks: str | None = setting(None, "Responses", TRACKS)
    once_per_group: bool = setting(False, "Responses", ONCE_PER_GROUP)
    single_trials: bool = setting(
        False, "Responses", "Also show the trajectories of single trials, by GPFA. For one session only."
    )

    decoder: Literal["mean", "covariance", "svm", "template"] = setting(
        "mean",
        "Decoder",
        "The nearest class mean, the same with the inverse covariance, a linear SVM, or the nearest by "
        "cosine.",
    )
    scaling: Literal["weighted", "zscore", "none"] = setting(
        "weighted", "Decoder", "weighted favours cells that differ between classes. none is as published."
    )
    best: int | None = setting(
        None, "Decoder", "Use only this many cells: those that differ most between classes.", ge=1
    )

    folds: int = setting(
        10, "Statistics", "The parts into which trials are split, each held out in turn.", ge=2, le=1000
    )
    permutations: int = setting(1000, "Statistics", "Shuffles of the labels.", ge=19, le=100_000)
    seed: int = setting(0, "Statistics", "For all random draws.", ge=0)
