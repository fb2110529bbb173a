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
from acimg.base.paths import shown_path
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
    """The ROIs of one result, open for decisions and edits, as ``curate`` returns them.

    Each decision is on the disk when its method returns. ROIs are named by their ids, and points are (y, x)
    in pixels. An edit retires the ids that it replaces, and returns the ids of new ROIs, which are accepted.
    Edits need the raw movie. Leaving a ``with`` block calls ``close``.

    Attributes
    ----------
    folder : Path
        The result's folder.
    """

    def __init__(self, ledger: Ledger, progress: Progress = silent) -> None:
        self._ledger, self._runner = ledger, Runner(progress=progress)
        self._grower: Grower | None = None
        self._readable: set[int] = set()
        self.folder = ledger.stored.folder

    def __repr__(self) -> str:
        accepted = self._ledger.now.table.accepted
        rois = f"{accepted.sum():,} of {len(accepted):,} ROIs"
        return f"<acimg.Curation: {rois} accepted, in {shown_path(self.folder)}>"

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
        """Mark ROIs as cells, whatever their automatic verdict.

        Parameters
        ----------
        rois : int or iterable of int
            The ids of the ROIs, as in the index of ``rois``. For a condition, pass ``rois.index[condition]``.

        Examples
        --------
        >>> with acimg.curate("review.acimg") as curation:
        ...     curation.accept([0, 1])
        ...     curation.rois.decided_by[0]
        'person'
        """
        self._decide("accept", rois)

    def reject(self, rois: Rois) -> None:
        """Mark ROIs as not being cells. They keep their ids and traces.

        Parameters
        ----------
        rois : int or iterable of int
            The ids of the ROIs, as in the index of ``rois``. For a condition, pass ``rois.index[condition]``.

        Examples
        --------
        >>> with acimg.curate("review.acimg") as curation:
        ...     curation.reject(2)
        ...     bool(curation.rois.accepted[2])
        False
        """
        self._decide("reject", rois)

    def clear(self, rois: Rois) -> None:
        """Withdraw the decisions on ROIs, so that the score's or a classifier's verdict holds again.

        Parameters
        ----------
        rois : int or iterable of int
            The ids of the ROIs, as in the index of ``rois``. For a condition, pass ``rois.index[condition]``.

        Examples
        --------
        >>> with acimg.curate("review.acimg") as curation:
        ...     curation.reject(3)
        ...     curation.clear(3)
        ...     curation.rois.decided_by[3] == "person"
        False
        """
        self._decide("clear", rois)

    def dismiss(self) -> None:
        """Stop listing the decisions that were not carried over to a rerun. They stay in the log.

        Examples
        --------
        >>> with acimg.curate("review.acimg") as curation:
        ...     curation.dismiss()
        ...     len(curation.not_carried)
        0
        """
        if self._ledger.now.state.lost:
            with self._ledger.writing():
                self._append("dismiss")

    def draw(self, outline: Any, plane: int | None = None) -> int:
        """Add a cell with a given outline, and return its id.

        An outline that repeats an accepted ROI is refused. One that repeats a rejected ROI replaces it.

        Parameters
        ----------
        outline : array_like
            A polygon of at least three points (y, x) in pixels, or a boolean NumPy image with the field's
            shape.
        plane : int, optional
            The plane, from 0. It must be given if the result has several.

        Returns
        -------
        int
            The id of the new ROI.

        Examples
        --------
        >>> with acimg.curate("review.acimg") as curation:
        ...     roi = curation.draw([(1, 1), (1, 6), (6, 6), (6, 1)])
        ...     curation.rois.found_by[roi]
        'drawn'
        """
        return self._edit("draw", self._plane(plane), [], [drawn.outlined(outline, self._shape)])[0]

    def grow(self, y: float, x: float, plane: int | None = None) -> int:
        """Add the cell at a point by finding its outline, and return its id.

        The outline comes from the pixels whose activity covaries there, or else from the mean image. The
        first call for a plane reads the whole movie. It is an error if no cell stands out, or if that cell is
        already accepted.

        Parameters
        ----------
        y, x : float
            A point within the cell, in pixels.
        plane : int, optional
            The plane, from 0. It must be given if the result has several.

        Returns
        -------
        int
            The id of the new ROI.

        Examples
        --------
        >>> with acimg.curate("review.acimg") as curation:
        ...     curation.reject(4)  # as if this cell had been missed
        ...     roi = curation.grow(curation.rois.y[4], curation.rois.x[4])
        ...     bool(curation.rois.accepted[roi])
        True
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
        """Replace several ROIs with one that covers them all, and return its id.

        Parameters
        ----------
        rois : iterable of int
            The ids of at least two ROIs in one plane.

        Returns
        -------
        int
            The id of the new ROI.

        Examples
        --------
        >>> with acimg.curate("review.acimg") as curation:
        ...     roi = curation.merge([5, 6])
        ...     roi in curation.rois.index, 5 in curation.rois.index
        (True, False)
        """
        ids, now = _ids(rois), self._ledger.now
        if len(ids) < 2:
            raise SettingsError("Merging needs at least two ROIs.")
        if len(planes := {now.locate(roi)[0].number for roi in ids}) > 1:
            raise SettingsError("ROIs in different planes cannot be merged. Reject the weaker one instead.")
        return self._edit("merge", planes.pop(), ids, [drawn.merged([now.footprint(roi) for roi in ids])])[0]

    def split(self, roi: int, line: Any) -> list[int]:
        """Divide an ROI along a line, and return the ids of its two parts.

        Parameters
        ----------
        roi : int
            The id of the ROI.
        line : array_like
            At least two points (y, x) in pixels. The line is continued straight at both ends.

        Returns
        -------
        list of int
            The ids of the two new ROIs.

        Examples
        --------
        >>> with acimg.curate("review.acimg") as curation:
        ...     y, x = curation.rois.y[7], curation.rois.x[7]
        ...     len(curation.split(7, [(y - 5, x), (y + 5, x)]))
        2
        """
        plane, row = self._ledger.now.locate(roi)
        return self._edit("split", plane.number, _ids(roi), drawn.halves(plane.footprints[row], line))

    def redraw(self, roi: int, outline: Any) -> int:
        """Replace an ROI with one that has a given outline, and return the new id.

        Parameters
        ----------
        roi : int
            The id of the ROI to replace.
        outline : array_like
            A polygon of at least three points (y, x) in pixels, or a boolean NumPy image with the field's
            shape.

        Returns
        -------
        int
            The id of the new ROI.

        Examples
        --------
        >>> with acimg.curate("review.acimg") as curation:
        ...     centre = np.array([curation.rois.y[8], curation.rois.x[8]])
        ...     roi = curation.redraw(8, centre + [(-3, 0), (0, 3), (3, 0), (0, -3)])
        ...     roi in curation.rois.index, 8 in curation.rois.index
        (True, False)
        """
        plane = self._ledger.now.locate(roi)[0].number
        return self._edit("redraw", plane, _ids(roi), [drawn.outlined(outline, self._shape)])[0]

    def join_groups(self, rois: Iterable[int]) -> None:
        """Say that some ROIs belong to one axon or dendrite. Their whole groups become one.

        Only results of ``target="processes"`` and ``target="spines"`` have groups. No trace changes.

        Parameters
        ----------
        rois : iterable of int
            The ids of ROIs from at least two groups, which may lie in different planes.

        Examples
        --------
        >>> axons = acimg.process("session.tif", "axons.acimg", target="processes")
        >>> with acimg.curate(axons) as curation:
        ...     curation.join_groups([0, 1])
        ...     int(curation.rois.group[1])
        0
        """
        with self._ledger.writing():
            ids, now = self._grouped(rois), self._ledger.now
            if set(members := now.group_of(ids)) == set(now.group_of(ids[:1])):
                raise SettingsError("Joining needs ROIs from at least two groups.")
            self._append("group", rois=[roi for roi in members if now.parent_of(roi) < 0])

    def split_group(self, rois: Rois) -> None:
        """Take ROIs out of their group, and make them a new group together. A shaft takes its spines along.

        Parameters
        ----------
        rois : int or iterable of int
            The ids of some, but not all, of the ROIs of one group.

        Examples
        --------
        >>> axons = acimg.process("session.tif", "axons.acimg", target="processes")
        >>> with acimg.curate(axons) as curation:
        ...     curation.join_groups(curation.rois.index)
        ...     curation.split_group(1)
        ...     int(curation.rois.group[1])
        1
        """
        with self._ledger.writing():
            ids, now = self._grouped(rois), self._ledger.now
            members = {roi for roi in now.group_of(ids[:1]) if now.parent_of(roi) < 0}
            if spines := [roi for roi in ids if now.parent_of(roi) >= 0]:
                raise SettingsError(
                    f"ROI {spines[0]} is a spine, which is always in the group of its shaft. Split off the "
                    f"shaft, ROI {now.parent_of(spines[0])}, or reject the spine."
                )
            if not ids or not set(ids) < members:
                raise SettingsError("Splitting needs some, but not all, of the ROIs of one group.")
            self._append("group", rois=ids)

    def undo(self) -> bool:
        """Take back the last decision or edit, and return whether there was one.

        It also reaches decisions that were made earlier, in the viewer or by another script.

        Returns
        -------
        bool
            False if there was nothing to take back.

        Examples
        --------
        >>> with acimg.curate("review.acimg") as curation:
        ...     curation.reject(9)
        ...     curation.undo()
        True
        """
        return self._step("undo")

    def redo(self) -> bool:
        """Repeat the last decision or edit that was undone, and return whether there was one.

        Returns
        -------
        bool
            False if there was nothing to repeat.

        Examples
        --------
        >>> with acimg.curate("review.acimg") as curation:
        ...     curation.reject(10)
        ...     curation.undo(), curation.redo(), curation.redo()
        (True, True, False)
        """
        return self._step("redo")

    def close(self) -> None:
        """Compute the traces of edited ROIs, and bring the report up to date.

        This also happens at the end of a ``with`` block, and when Python exits.

        Examples
        --------
        >>> curation = acimg.curate("review.acimg")
        >>> curation.accept(11)
        >>> curation.close()
        """
        atexit.unregister(self._at_exit)
        if self._grower:
            self._grower.close()
        if self.folder.is_dir():
            self._ledger.compute(self._runner)
            refresh_report(self.folder)
        self._ledger.release_files()

    def _at_exit(self) -> None:
        """Close with one worker, since no thread can start while Python exits.

        If that fails, the next ``load`` does the work.
        """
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

    def _grouped(self, rois: Rois) -> list[int]:
        """Return the ids of ROIs, which must exist and have groups."""
        if self._ledger.now.table.group is None:
            raise SettingsError(
                "This result has no groups. They join the ROIs of one axon or dendrite, and come with "
                "--target processes or --target spines."
            )
        for roi in (ids := _ids(rois)):
            self._ledger.now.locate(roi)
        return ids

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
            if shafts := set(replaced).intersection(map(ledger.now.parent_of, ledger.now.rows)):
                raise AcimgError(
                    f"ROI {min(shafts)} is a shaft, whose trace was subtracted from those of its spines, so "
                    "it cannot be changed here. Export the ROIs for ImageJ, change it there, and process "
                    "again with --rois."
                )
            first = max((s.number + 1 for event in ledger.log.events for s in event.shapes), default=0)
            made = [Shape.of(first + i, plane, footprint) for i, footprint in enumerate(new)]
            self._append(action, rois=replaced, shapes=made)
        return [ledger.basis.firsts[-1] + shape.number for shape in made]

    def _twins(self, number: int, new: list[Footprint], replaced: list[int]) -> list[int]:
        """Return the ids of the rejected ROIs that the new footprints repeat, and so replace.

        Repeating an accepted ROI is an error, since that cell would be counted twice.
        """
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
    """Return a result's ROIs, open for decisions and edits.

    A script's decisions count as a person's. Load the result again to see them. docs/curation.md says more.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.

    Returns
    -------
    Curation
        An object with methods that accept, reject and edit ROIs. Use it in a ``with`` block.

    Examples
    --------
    >>> with acimg.curate("review.acimg") as curation:
    ...     curation.reject(12)
    >>> bool(acimg.load("review.acimg").rois.accepted[12])
    False
    """
    return Curation(open_ledger(folder_of(result)), progress or silent)


def _ids(rois: Any) -> list[int]:
    """Return distinct ROI ids as a list. A mask or a table would be misread as ids, so both are refused."""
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
