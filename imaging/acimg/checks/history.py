"""Does what is stored still fit: the earlier run, the curation, and the outputs made from a result?"""

from pathlib import Path

from acimg.base.text import count
from acimg.checks.finding import Finding, finding

_LISTED = 5


def given_against_file(what: str, unit: str, given: float, stated: float) -> Finding:
    text = f"The {what} given, {given:g}, was used, but the file states {f'{stated:.4g} {unit}'.rstrip()}."
    return finding("setting-differs-from-file", text, given / stated)


def settings_changed(changes: list[str], *, any_omitted: bool) -> Finding:
    advice = " With --again, a run starts from the settings that its folder holds." if any_omitted else ""
    text = f"Settings differ from the earlier run: {'; '.join(changes)}.{advice}"
    return finding("settings-changed", text, len(changes))


def result_replaced(recording: str) -> Finding:
    return finding(
        "result-replaced", f"This result has replaced that of {recording}, which was in its folder."
    )


def curation_set_aside(folder: str) -> Finding:
    text = f"The earlier curation does not apply to this result. It is kept in {folder}."
    return finding("curation-set-aside", text)


def log_damaged(path: Path, lines: int) -> Finding:
    return finding(
        "curation-damaged",
        f"{path} is damaged: {count(lines, 'line')} cannot be read. The other decisions apply. Restore it "
        "from a backup, or review the ROIs again.",
        lines,
    )


def decisions_lost(decisions: list[str]) -> Finding:
    """Each of ``decisions`` says what was decided, and where."""
    more = "; and more, listed in the report" if len(decisions) > _LISTED else ""
    return finding(
        "decisions-not-carried",
        f"The ROIs have changed since they were curated, and {count(len(decisions), 'decision')} could not "
        f"be carried over: {'; '.join(decisions[:_LISTED])}{more}. They return if you process with the "
        "earlier settings.",
        len(decisions),
    )


def classifier_outdated() -> Finding:
    return finding(
        "classifier-outdated",
        "The classifier judged earlier ROIs, and new ones lack its verdict. Run `acimg classify` again.",
    )


def edits_untraced(rois: int, reason: Exception) -> Finding:
    return finding(
        "edits-untraced",
        f"After the last edits, {count(rois, 'ROI')} still need traces. New ROIs among them are not accepted "
        f"until then. {reason}",
        rois,
    )


def output_outdated(change: str, command: str, folder: Path) -> Finding:
    """``change`` is such as "ROIs of day1.acimg have changed"."""
    return finding(
        "output-outdated",
        f"The {change} since `acimg {command}` wrote {folder}, which shows the earlier state. Run it again.",
    )


def alignment_outdated() -> Finding:
    text = "The maps have changed since this animal was aligned to another. Align it again."
    return finding("alignment-outdated", text)


def not_drawn(error: Exception) -> Finding:
    return finding(
        "figures-failed",
        f"The page's figures could not be drawn ({type(error).__name__}: {' '.join(str(error).split())}). "
        "All numbers were saved. This is a fault of acimg: please report it.",
    )
