"""The settings of ``cluster``, and the published forms."""

from typing import Any, Literal

from acimg.base.settings import ONCE_PER_GROUP, TRACKS, BaseSettings, setting

FORMS: dict[str, dict[str, Any]] = {
    "default": {"min_size": 10, "join": 0.2, "smoothing": 0.075},
    "correlation": {"min_size": 10, "join": 0.2, "cut": 0.7, "smoothing": 0.09},
    "complete": {"min_size": 10, "join": 0.1, "clusters": 50, "smoothing": 0.031},
    "ward": {"min_size": 5, "join": 0.2, "smoothing": 0.06},
}


class ClusterSettings(BaseSettings):
    signal: Literal["rate", "spikes"] = setting(
        "rate", "Signatures", "rate is the deconvolved dF/F. spikes is the inferred spikes per second."
    )
    window: float | None = setting(
        None,
        "Signatures",
        "Length of the response. Default: the stimulus's and 0.5 s more.",
        "s",
        gt=0,
        le=600,
    )
    smoothing: float | None = setting(
        None,
        "Signatures",
        "Width of the Gaussian that smooths responses. Default: the form's.",
        "s",
        ge=0,
        le=5,
    )
    test: Literal["shift", "wilcoxon"] = setting("shift", "Signatures", "The test of responsiveness.")

    form: Literal["default", "correlation", "complete", "ward"] = setting(
        "default", "Clusters", "The default finds its own cut. The others are the published forms."
    )
    cut: float | None = setting(None, "Clusters", "The distance at which the tree is cut.", gt=0)
    clusters: int | None = setting(
        None, "Clusters", "Or the number of branches to cut it into.", ge=1, le=5000
    )
    min_size: int | None = setting(
        None, "Clusters", "Smaller clusters are dropped. Default: 10, or 5 for ward.", ge=2
    )
    join: float | None = setting(
        None,
        "Clusters",
        "Correlation above which other cells join a cluster. Default: 0.2, or 0.1 for complete.",
        ge=-1,
        le=1,
    )
    share: float = setting(
        0.3,
        "Clusters",
        "For complete: the share of the responsive and selective cells, by SNR, that is clustered.",
        gt=0,
        le=1,
    )
    roughness: float = setting(
        0.2,
        "Clusters",
        "For ward: drop clusters whose unsmoothed mean lies this far from itself smoothed over 95 ms. It is "
        "in the signal's unit, dF/F per second or spikes per second.",
        gt=0,
    )

    tracks: str | None = setting(None, "Statistics", TRACKS)
    once_per_group: bool = setting(False, "Statistics", ONCE_PER_GROUP)
    animals: str | None = setting(
        None, "Statistics", "The animal of each DIR, separated by commas. Default: from `acimg align`."
    )
    groups: str | None = setting(
        None,
        "Statistics",
        "Compare cluster shares: the group of each DIR, separated by commas, or an ROI column.",
    )
    contrasts: str | None = setting(
        None,
        "Statistics",
        "Weighted sums of stimuli, separated by semicolons, as in 'up - down; ab - a - b'.",
    )
    radius: float = setting(
        30.0, "Statistics", "The neighbourhood in which homogeneity is tested.", "µm", ge=1, le=1000
    )
    permutations: int = setting(
        1000, "Statistics", "For spatial nulls. Shares get ten times as many.", ge=19, le=100_000
    )
    shuffle: Literal["fields", "animals"] = setting(
        "fields", "Statistics", "Within what labels are shuffled."
    )
    resample: Literal["auto", "animals", "fields", "trials", "cells"] = setting(
        "auto",
        "Statistics",
        "The unit for shares and contrasts. auto takes the largest of which there are three.",
    )
    held_out: bool = setting(True, "Statistics", "Test contrasts on trials that did not form the clusters.")
    seed: int = setting(0, "Statistics", "For all random draws.", ge=0)

    def filled(self) -> "ClusterSettings":
        """Return a copy in which the settings that were not given have the chosen form's values."""
        implied = {name: value for name, value in FORMS[self.form].items() if getattr(self, name) is None}
        if self.cut or self.clusters:
            implied = {name: value for name, value in implied.items() if name not in ("cut", "clusters")}
        return self.model_copy(update=implied)
