"""Do the data bear out the maps, clusters and encoding models that were fitted to them?"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from acimg.base.numerics import Array
from acimg.base.text import count, listed
from acimg.checks.finding import Finding, finding

if TYPE_CHECKING:
    import pandas as pd

_OFTEN_AT_LIMIT = 0.4  # share of the tuned cells
_UNCONVINCING = 0.2  # p-value
_STABLE = 0.5  # correlation with held-out trials
_NOISY = 0.5  # share of the variance


def no_gradient(fewest_cells: int) -> Finding:
    text = f"No frame of reference has the {fewest_cells} tuned cells that a gradient needs."
    return finding("too-few-tuned-cells", text)


def preferences(at_limit: Array) -> Iterator[Finding]:
    """``at_limit`` marks, among the tuned cells, those that prefer the lowest or highest value."""
    if len(at_limit) and (share := at_limit.mean()) > _OFTEN_AT_LIMIT:
        yield finding(
            "preferences-at-limit",
            f"{share:.0%} of the tuned cells prefer the lowest or highest value shown. They may prefer one "
            "beyond it, so slopes and scatter are too small.",
            share,
        )


def slopes_over_fields(gradients: "pd.DataFrame") -> Iterator[Finding]:
    if ((gradients.slope_low > 0) & (gradients.p > _UNCONVINCING)).any():
        yield finding(
            "slope-between-fields",
            "A slope differs from zero by its interval, but not by the test, which looks within fields only. "
            "It rests on differences between fields: add fields, or see --shuffle.",
        )


def clusters(table: "pd.DataFrame", branches: int | None, sessions: int) -> Iterator[Finding]:
    """``table`` has a row per cluster. ``branches`` is the number of clusters that the user asked for."""
    if branches and table.empty:
        text = f"None of the tree's {branches} branches was kept. With few cells, lower --clusters."
        yield finding("no-cluster-kept", text)
    if shaky := int((table.held_out_r.fillna(0) < _STABLE).sum()):
        yield finding(
            "clusters-unstable",
            f"The mean responses of {shaky:,} of {count(len(table), 'cluster')} do not return in held-out "
            f"trials (held_out_r under {_STABLE}). They may be noise.",
            shaky,
        )
    if sessions >= 3 and (local := int((table.sessions == 1).sum())):
        text = (
            f"All cells of {count(local, 'cluster')} come from one session, so they may show an artefact of "
            "it."
        )
        yield finding("cluster-of-one-session", text, local)


def tree_size(cells: int, most_in_tree: int) -> Iterator[Finding]:
    if cells > most_in_tree:
        yield finding(
            "tree-from-sample",
            f"The tree was built from {most_in_tree:,} cells drawn at random, and the others joined its "
            "clusters. A cluster that is too rare in that sample is missed.",
            cells,
        )


def encoding_fits(unexplained: dict[str, float]) -> Iterator[Finding]:
    """``unexplained`` is each model's error on held-out stimuli, as a share of their responses' variance."""
    if failed := {model: share for model, share in unexplained.items() if not share <= 1}:
        yield finding(
            "fit-failed",
            f"The fit has failed for {count(len(failed), 'model')} ({', '.join(failed)}): it predicts "
            "stimuli that it has not seen worse than a constant would. Do not interpret those kernels. More "
            "stimuli or more trials usually help.",
            max(failed.values()),
        )


def blank_levels(table: str, stimuli: list[str]) -> Iterator[Finding]:
    if stimuli:
        yield finding(
            "levels-blank",
            f"In {table}, the levels of {listed(stimuli, 8)} start or end in blank cells, next to a sound. "
            "Those cells are read as silence. Write 0 in them if that is right, and the level if it is not.",
            len(stimuli),
        )


def encoding(noise: float, undescribed: list[str], table: Path, *, cut_off: bool) -> Iterator[Finding]:
    """``undescribed`` are the stimuli that the ``table`` of sounds lacks."""
    if undescribed:
        text = f"{table} lacks these stimuli, which were left out: {listed(undescribed, 8)}."
        yield finding("stimuli-left-out", text, len(undescribed))
    if noise > _NOISY:
        yield finding(
            "responses-noisy",
            f"About {min(noise, 1):.0%} of the responses' variance is noise, so the models can hardly be "
            "told apart. Model clusters or the population, or record more trials.",
            noise,
        )
    if cut_off:
        text = "The trials follow so closely that the longest sounds' responses are cut off."
        yield finding("responses-cut-off", text)
