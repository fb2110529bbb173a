"""The measures of pooled cells, as one table."""

from collections.abc import Mapping

import pandas as pd

from acimg import population
from acimg.base.errors import SettingsError
from acimg.base.names import plain_name, stimulus_key
from acimg.base.progress import Progress
from acimg.base.records import columns
from acimg.checks.finding import Finding, in_session
from acimg.checks.trials import conditions_in_blocks
from acimg.pipeline.pooling.pool import Pool
from acimg.pipeline.responses.arrays import amplitude_array, response_array, responsiveness
from acimg.pipeline.responses.measured import Responses
from acimg.population.trial_tests import in_few_blocks, two_sets
from acimg.store.results import Stored

MEASURES = (
    *(
        "responsive",
        "selective",
        "reliability",
        "response",
        "latency_s",
        "starts_early",
        "onset_offset_index",
        "best_level_db",
    ),
    *("monotonicity", "ramp_asymmetry", "excited", "inhibited", "modulation", "contrast"),
)


def pooled_measures(
    pool: Pool, contrasts: Mapping[str, str], conditions: str | None, seed: int, progress: Progress
) -> pd.DataFrame:
    """Return a row for each pooled cell. Doubts about the ``conditions`` are added to the pool's findings."""
    usual = {*columns(pool.cells), *MEASURES, "best_stimulus", "labelled", "animal"} - {"contrast"}
    if taken := sorted(usual & set(contrasts)):
        raise SettingsError(f"A contrast cannot be called {taken[0]}, as another column is. Rename it.")
    parts = []
    for number, (stored, kept) in enumerate(pool.each("Measuring cells", progress)):
        if kept.any():
            table, findings = _measures(stored, contrasts, conditions, seed)
            parts.append(table[kept])
            pool.findings.extend(in_session(findings, number))
    return pd.concat([pd.DataFrame(columns(pool.cells)), pd.concat(parts, ignore_index=True)], axis=1)


def _measures(
    stored: Stored, contrasts: Mapping[str, str], conditions: str | None, seed: int
) -> tuple[pd.DataFrame, list[Finding]]:
    """Return the measures of one session's accepted cells, with a row for each, and the doubts about them."""
    responses, rois, findings = Responses(stored), stored.rois, []
    tested = responsiveness(stored, "shift")
    table = _untested_as_nan(
        _untested_as_nan(tested, ["responsive"], "p_responsive"), ["selective"], "p_selective"
    )
    table = table[["responsive", "selective", "reliability"]]
    if rois.labelled is not None:
        table.insert(0, "labelled", rois.labelled[rois.accepted])
    table = table.join(
        population.cell_measures(response_array(stored, "linear", None, None), contrasts=contrasts, seed=seed)
    )
    amplitudes = amplitude_array(stored, None)
    if conditions:
        labels, (one, other) = _conditions(responses, conditions)
        found = population.modulation_index(amplitudes, labels, one, other, seed=seed)
        table = table.join(found.rename(columns={"p": "p_modulation"}))
        if in_few_blocks(two_sets(amplitudes, labels, one, other)):
            findings.append(
                conditions_in_blocks(conditions.partition("=")[0], found.p.isna().sum(), len(found))
            )
        called = population.excitation(amplitudes, labels, condition=one, against=other, seed=seed)
    elif (responses.design.codes < 0).sum() > 1:
        called = population.excitation(amplitudes, "stimulus", seed=seed)
    else:
        return table, findings
    called = _untested_as_nan(called, ["excited", "inhibited"], "p")
    return table.join(called[["excited", "inhibited", "p"]].rename(columns={"p": "p_excited"})), findings


def _untested_as_nan(table: pd.DataFrame, calls: list[str], p: str) -> pd.DataFrame:
    """Return the table with NaN for the calls that had no test, so that no share counts them as a no."""
    if table[p].notna().all():
        return table
    return table.assign(**{name: table[name].astype(float).where(table[p].notna()) for name in calls})


def _conditions(responses: Responses, text: str) -> tuple[list[str], list[str]]:
    """Parse a text such as ``state=running,still`` into each trial's value and the two values to compare."""
    column, _, listed = text.partition("=")
    if len(names := [stimulus_key(name.strip()) for name in listed.split(",")]) != 2 or "" in names:
        raise SettingsError(
            f"The conditions cannot be {text!r}. Name a column and two of its values, as in "
            "'state=running,still'."
        )
    values = responses.column(plain_name(column)).tolist()
    return [
        stimulus_key(f"{value:.15g}" if isinstance(value, float) else str(value)) for value in values
    ], names
