"""A result with its curation applied, as ``load``, the exports and the report show it."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from acimg._files import atomic
from acimg._numeric import Array
from acimg._text import count
from acimg.curation.ledger import Ledger
from acimg.curation.log import Log
from acimg.errors import AcimgError
from acimg.pipeline.advice import cell_warnings
from acimg.pipeline.runner import Runner
from acimg.results.store import open_store
from acimg.results.stored import CURATION, REPORT, Review, Stored, read_stored, report_stamp

_LISTED = 5


def curated(stored: Stored) -> Stored:
    return applied(Ledger(stored))


def carried_over(stored: Stored, runner: Runner) -> Stored:
    """The same, for a run that is about to replace the folder's result. It refuses other tissue."""
    ledger = Ledger(stored)
    carriers = [ledger.carrier(key) for key in {event.basis for event in ledger.now.done}]
    if carriers and not any(shift for carrier in carriers for shift in carrier.shifts):
        raise AcimgError(
            f"{stored.folder} holds curation of a field that this recording does not match, so it was left "
            f"as it is. Choose another --out. To start afresh there, move its folder {CURATION} elsewhere."
        )
    return applied(ledger, runner)


def applied(ledger: Ledger, runner: Runner | None = None) -> Stored:
    stored, warnings = ledger.stored, list(log_warnings(ledger))
    try:
        ledger.compute(runner or Runner())
    except (AcimgError, OSError) as error:
        warnings.append(
            f"After the last edits, {count(len(ledger.now.waiting), 'ROI')} still need traces. New ROIs "
            f"among them are not accepted until then. {error}"
        )
    now = ledger.now
    planes = [plane.whole(_traced(table)) for plane, table in zip(now.planes, now.tables, strict=True)]
    # By their first sentences, since earlier releases worded the rest differently.
    outdated = tuple(warning.partition(". ")[0] for warning in cell_warnings(stored.planes))
    kept = [warning for warning in stored.manifest["warnings"] if not warning.startswith(outdated)]
    before = stored.column("accepted")
    return replace(
        stored,
        manifest=stored.manifest | {"warnings": kept + cell_warnings(planes) + warnings},
        planes=planes,
        review=Review(
            ledger.log.stamp,
            (len(before), int(before.sum())),
            tuple(map(asdict, now.state.lost.values())),
            not now.waiting,
        ),
    )


def _traced(table: dict[str, Array]) -> dict[str, Array]:
    """An accepted ROI always has finite traces."""
    waiting = (table["found_by"] == "drawn") & np.isnan(table["noise"])
    reason = np.where(waiting, "no traces yet", table["reason"])
    return table | {"accepted": table["accepted"] & ~waiting, "reason": reason}


def log_warnings(ledger: Ledger) -> Iterator[str]:
    state = ledger.now.state
    if missing := ledger.log.missing:
        yield (
            f"{ledger.log.path} is damaged: {count(missing, 'line')} cannot be read. The other decisions "
            "apply. Restore it from a backup, or review the ROIs again."
        )
    if lost := list(state.lost.values()):
        places = "; ".join(
            f"{item.decision} at y {item.y:.0f}, x {item.x:.0f}" + f", plane {item.plane}" * (item.plane > 0)
            for item in lost[:_LISTED]
        )
        yield (
            f"The ROIs have changed since they were curated, and {count(len(lost), 'decision')} could not "
            f"be carried over: {places}{'; and more, listed in the report' * (len(lost) > _LISTED)}. They "
            "return if you process with the earlier settings."
        )
    if state.classifier_carried:
        yield "The classifier judged earlier ROIs, and new ones lack its verdict. Run `acimg classify` again."


def refresh_report(folder: Path) -> str:
    """Write the report again if the log has changed since. Returns a message if that cannot be done."""
    try:
        if report_stamp(folder) != Log(folder).stamp:
            from acimg.report.page import render_report

            page = render_report(curated(read_stored(folder, mapped=True)))
            with open_store(folder), atomic(folder / REPORT) as temporary:
                temporary.write_text(page, "utf-8", errors="replace")
    except AcimgError as error:
        return f"The report does not show the latest decisions. {str(error).split('. ')[0]}."
    return ""
