"""A result with its curation applied, as ``load``, the exports and the report show it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.tasks import Runner
from acimg.base.text import count
from acimg.pipeline.curation.ledger import Ledger
from acimg.pipeline.warnings import cell_warnings
from acimg.stages.roi_table import RoiTable
from acimg.store.results import Review, Stored

_LISTED = 5


def curated(stored: Stored) -> Stored:
    return applied(Ledger(stored))


def carried_over(stored: Stored, runner: Runner, *, insist: bool) -> Stored | None:
    """The same, for a run that is about to replace the folder's result.

    For other tissue it is None, or with ``insist`` an error.
    """
    ledger = Ledger(stored)
    carriers = [ledger.carrier(key) for key in {event.basis for event in ledger.now.done}]
    if carriers and not any(shift for carrier in carriers for shift in carrier.shifts):
        if not insist:
            return None
        raise AcimgError(
            f"{stored.folder} holds curation of a field that this recording does not match, so it was left "
            "as it is. Choose another --out, or add --replace to set its curation aside and start afresh."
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
    before = stored.rois.accepted
    return replace(
        stored,
        manifest={**stored.manifest, "warnings": kept + cell_warnings(planes) + warnings},
        planes=planes,
        review=Review(
            ledger.log.stamp,
            (len(before), int(before.sum())),
            tuple(now.state.lost.values()),
            not now.waiting,
        ),
    )


def _traced(table: RoiTable) -> RoiTable:
    """An accepted ROI always has finite traces."""
    waiting = (table.found_by == "drawn") & np.isnan(table.noise)
    reason = np.where(waiting, "no traces yet", table.reason)
    return replace(table, accepted=table.accepted & ~waiting, reason=reason)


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
