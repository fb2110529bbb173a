"""``curate``: decide on ROIs and edit them. The viewer does all its work through this."""

import atexit
import contextlib
import operator
from collections.abc import Iterable
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.footprints import SAME_ROI, Footprint, shared_pixels
from acimg.base.progress import Progress, silent
from acimg.base.records import columns
from acimg.base.tasks import Runner
from acimg.figures.report.refresh import refresh_report
from acimg.pipeline.curation.ledger import Ledger, open_ledger
from acimg.pipeline.planes.raw_movie import raw_movie
from acimg.result import ResultLike, folder_of
from acimg.stages.segmentation import drawn
from acimg.store.curation_log import Action, Edit, Shape
from acimg.store.results import Lost

if TYPE_CHECKING:
    import pandas as pd

    from acimg.pipeline.curation.edited_rois import Grower

Rois = int | Iterable[int]


class Curation:
    """The ROIs of one result, open for decisions. Each is on the disk when its method returns.

    ROIs are named by id, and points as (y, x) in pixels. An edit retires the ids that it replaces,
    and returns new ones, which are accepted. Edits need the raw movie.
    """

    def __init__(self, ledger: Ledger, progress: Progress = silent) -> None:
        self._ledger, self._runner = ledger, Runner(progress=progress)
        self._grower: Grower | None = None
        self._readable: set[int] = set()
        self.folder = ledger.stored.folder

    def __repr__(self) -> str:
        accepted = self._ledger.now.table.accepted
        return f"<acimg.Curation: {accepted.sum():,} of {len(accepted):,} ROIs accepted, in {self.folder}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not KeyboardInterrupt:
            self.close()

    @property
    def rois(self) -> "pd.DataFrame":
        """The ROI table as it now stands. A new ROI's trace measures are NaN until ``close``."""
        import pandas as pd

        self._ledger.refresh()
        return pd.DataFrame(columns(self._ledger.now.table), copy=True).set_index("roi")

    @property
    def not_carried(self) -> "pd.DataFrame":
        """Decisions from before the ROIs changed that fit no present ROI, with their old ids and places."""
        import pandas as pd

        rows = [asdict(lost) for lost in self._ledger.now.state.lost.values()]
        return pd.DataFrame(rows, columns=[field.name for field in fields(Lost)])

    def accept(self, rois: Rois) -> None:
        self._decide("accept", rois)

    def reject(self, rois: Rois) -> None:
        self._decide("reject", rois)

    def clear(self, rois: Rois) -> None:
        """Withdraw decisions, so that the automatic verdict holds again."""
        self._decide("clear", rois)

    def dismiss(self) -> None:
        """Stop listing the decisions that were not carried over. They stay in the log."""
        if self._ledger.now.state.lost:
            with self._ledger.writing():
                self._append("dismiss")

    def draw(self, outline: Any, plane: int | None = None) -> int:
        """Add a cell from a polygon, or from a boolean image of the field."""
        return self._edit("draw", self._plane(plane), [], [drawn.outlined(outline, self._shape)])[0]

    def grow(self, y: float, x: float, plane: int | None = None) -> int:
        """Add the cell at a point, from the pixels that covary there or else from the mean image.

        The first call for a plane reads the whole movie.
        """
        from acimg.pipeline.curation.edited_rois import Grower

        number, (height, width) = self._plane(plane), self._shape
        if not (-0.5 <= y < height - 0.5 and -0.5 <= x < width - 0.5):
            raise SettingsError(
                f"The point y {y:g}, x {x:g} is outside the field of {height} x {width} pixels."
            )
        self._grower = self._grower or Grower(self._ledger.stored)
        if not (found := self._grower(number, np.array([y, x]), self._runner)):
            raise AcimgError(
                f"No cell stands out at y {y:.0f}, x {x:.0f}, by activity or in the mean image. Draw it "
                "instead."
            )
        return self._edit("grow", number, [], found[:1])[0]

    def merge(self, rois: Iterable[int]) -> int:
        ids, now = _ids(rois), self._ledger.now
        if len(ids) < 2:
            raise SettingsError("Merging needs at least two ROIs.")
        if len(planes := {now.locate(roi)[0].number for roi in ids}) > 1:
            raise SettingsError("ROIs in different planes cannot be merged. Reject the weaker one instead.")
        return self._edit("merge", planes.pop(), ids, [drawn.merged([now.footprint(roi) for roi in ids])])[0]

    def split(self, roi: int, line: Any) -> list[int]:
        """Divide an ROI along a line through two or more points."""
        plane, row = self._ledger.now.locate(roi)
        return self._edit("split", plane.number, _ids(roi), drawn.halves(plane.footprints[row], line))

    def redraw(self, roi: int, outline: Any) -> int:
        """Replace an ROI with an outline, given as for ``draw``."""
        plane = self._ledger.now.locate(roi)[0].number
        return self._edit("redraw", plane, _ids(roi), [drawn.outlined(outline, self._shape)])[0]

    def undo(self) -> bool:
        """Take back the last decision, from whichever sitting. False if there is none."""
        return self._step("undo")

    def redo(self) -> bool:
        return self._step("redo")

    def close(self) -> None:
        """Compute the traces of edited ROIs and bring the report up to date. Python's exit does so too."""
        atexit.unregister(self._at_exit)
        if self._grower:
            self._grower.close()
        if self.folder.is_dir():
            self._ledger.compute(self._runner)
            refresh_report(self.folder)

    def _at_exit(self) -> None:
        """No thread can be started any more. What fails here is done by the next ``load``."""
        self._runner = Runner(workers=1)
        with contextlib.suppress(AcimgError, OSError):
            self.close()

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._ledger.stored.planes[0].shape

    def _plane(self, number: int | None) -> int:
        planes = len(self._ledger.stored.planes)
        if (number is None and planes > 1) or number not in (None, *range(planes)):
            raise SettingsError(f"Say which plane, with plane= from 0 to {planes - 1}.")
        return int(number or 0)

    def _append(self, action: Action, **values: Any) -> None:
        self._ledger.append(action, **values)
        atexit.unregister(self._at_exit)
        atexit.register(self._at_exit)

    def _decide(self, action: Action, rois: Rois) -> None:
        if ids := _ids(rois):
            with self._ledger.writing():
                for roi in ids:
                    self._ledger.now.locate(roi)
                self._append(action, rois=ids)

    def _edit(self, action: Edit, plane: int, replaced: list[int], new: list[Footprint]) -> list[int]:
        ledger = self._ledger
        if plane not in self._readable:
            try:
                raw_movie(ledger.stored, plane)
            except AcimgError as error:
                raise AcimgError(f"A new outline needs traces from the raw movie. {error}") from None
            self._readable.add(plane)
        with ledger.writing():
            for roi in replaced:
                ledger.now.locate(roi)
            replaced = replaced + self._twins(plane, new, replaced)
            first = max((s.number + 1 for event in ledger.log.events for s in event.shapes), default=0)
            made = [Shape.of(first + i, plane, footprint) for i, footprint in enumerate(new)]
            self._append(action, rois=replaced, shapes=made)
        return [ledger.basis.firsts[-1] + shape.number for shape in made]

    def _twins(self, number: int, new: list[Footprint], replaced: list[int]) -> list[int]:
        """Rejected ROIs with nearly the same outline give way. An accepted one would be counted twice."""
        now = self._ledger.now
        _, rows, overlap = shared_pixels(new, now.planes[number].footprints, self._shape)
        twins = sorted(set(now.planes[number].ids[rows[overlap >= SAME_ROI]].tolist()) - set(replaced))
        for roi in twins:
            if now.is_accepted(roi):
                raise AcimgError(
                    f"That cell is already there, as ROI {roi}. Redraw it to change its outline."
                )
        return twins

    def _step(self, action: Literal["undo", "redo"]) -> bool:
        if not self._ledger.log.path.exists():
            return False
        with self._ledger.writing() as changed:
            if changed:
                raise AcimgError(
                    f"Another program has just made a decision here. Look at it, then {action} again."
                )
            events = self._ledger.now.done if action == "undo" else self._ledger.now.undone
            if events:
                self._append(action, target=events[-1].n)
            return bool(events)


def curate(result: ResultLike, *, progress: Progress | None = None) -> Curation:
    """Open a result's ROIs for decisions and edits. See docs/curation.md."""
    return Curation(open_ledger(folder_of(result)), progress or silent)


def _ids(rois: Any) -> list[int]:
    """A mask or a table would be misread as ids, so both are refused."""
    items = list(rois) if isinstance(rois, Iterable) and getattr(rois, "ndim", 1) > 0 else [rois]
    try:
        if any(isinstance(item, bool | np.bool_) for item in items):
            raise TypeError
        return list(dict.fromkeys(map(operator.index, items)))
    except TypeError:
        raise SettingsError(
            "ROIs are named by their ids, which are whole numbers. For a condition, pass "
            "rois.index[condition]."
        ) from None
