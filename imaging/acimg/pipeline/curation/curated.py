"""A result with its curation applied, as ``load``, the exports and the report show it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.tasks import Runner
from acimg.checks import history
from acimg.checks.finding import Finding
from acimg.pipeline.curation.ledger import Ledger
from acimg.stages.roi_table import RoiTable
from acimg.store.results import Review, Stored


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
    stored, findings = ledger.stored, list(log_findings(ledger))
    try:
        ledger.compute(runner or Runner())
    except (AcimgError, OSError) as error:
        findings.append(history.edits_untraced(len(ledger.now.waiting), error))
    now = ledger.now
    planes = [plane.whole(_traced(table)) for plane, table in zip(now.planes, now.tables, strict=True)]
    before = stored.rois.accepted
    return replace(
        stored,
        planes=planes,
        review=Review(
            ledger.log.stamp,
            (len(before), int(before.sum())),
            tuple(now.state.lost.values()),
            not now.waiting,
            tuple(findings),
            any(event.action == "group" for event in now.done),
        ),
    )


def _traced(table: RoiTable) -> RoiTable:
    """An accepted ROI always has finite traces."""
    waiting = (table.found_by == "drawn") & np.isnan(table.noise)
    reason = np.where(waiting, "no traces yet", table.reason)
    return replace(table, accepted=table.accepted & ~waiting, reason=reason)


def log_findings(ledger: Ledger) -> Iterator[Finding]:
    state = ledger.now.state
    if missing := ledger.log.missing:
        yield history.log_damaged(ledger.log.path, missing)
    if state.lost:
        yield history.decisions_lost(
            [
                f"{item.decision} at y {item.y:.0f}, x {item.x:.0f}"
                + f", plane {item.plane}" * (item.plane > 0)
                for item in state.lost.values()
            ]
        )
    if state.classifier_carried:
        yield history.classifier_outdated()
