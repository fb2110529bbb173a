"""What a run of events comes to, in the ids of the present segmentation."""

from collections.abc import Callable
from dataclasses import dataclass, field

from acimg.analysis.carry_over import Carrier
from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.store.curation_log import Event
from acimg.store.results import Lost

_PAST = {"draw": "drawn", "grow": "grown", "merge": "merged", "split": "split", "redraw": "redrawn"}


@dataclass(frozen=True)
class Drawn:
    plane: int
    footprint: Footprint
    how: str
    basis: str  # the earlier segmentation on which it, or what it was made from, was drawn


@dataclass
class State:
    verdicts: dict[int, bool] = field(default_factory=dict)  # people's verdicts, by ROI id
    probability: dict[int, float] = field(default_factory=dict)  # from the latest classifier, by ROI id
    drawn: dict[int, Drawn] = field(default_factory=dict)
    retired: set[int] = field(default_factory=set)
    lost: dict[tuple[str, int], Lost] = field(default_factory=dict)
    # By ROI id: the ROI whose automatic group it is in, or minus the number of the event that grouped it.
    kin: dict[int, int] = field(default_factory=dict)
    classifier_carried: bool = False


class Replay:
    """Computes the state that a list of events leads to. Each edit's shapes are carried over only once."""

    def __init__(self, carrier: Callable[[str], Carrier]) -> None:
        self._carrier = carrier
        self._edits: dict[int, tuple[Event, dict[int, Footprint]]] = {}
        self._doubles: dict[tuple[object, ...], tuple[set[int], set[int]]] = {}

    def __call__(self, events: list[Event]) -> State:
        state = State()
        for event in events:
            carrier = self._carrier(event.basis)
            if event.action == "classify":
                pairs = zip(map(carrier.roi, event.rois), event.probability, strict=True)
                state.probability = {roi: p for roi, p in pairs if roi is not None}
                state.classifier_carried = not carrier.same
            elif event.action == "dismiss":
                state.lost = {} if carrier.same else state.lost
            elif event.action == "group":
                _group(state, event, carrier)
            elif event.shapes:
                self._edit(state, event, carrier)
            else:
                _decide(state, event, carrier)
        self._displace(state)
        return state

    def _edit(self, state: State, event: Event, carrier: Carrier) -> None:
        if self._edits.get(event.n, (None,))[0] is not event:
            self._edits[event.n] = event, _carried_shapes(event, carrier)
        retired = [roi for roi in map(carrier.roi, event.rois) if roi is not None]
        inherited = (state.drawn[roi].basis for roi in retired if roi in state.drawn)
        basis = next(filter(None, inherited), "") if carrier.same else event.basis
        drawn = {
            roi: Drawn(event.shapes[0].plane, footprint, _PAST[event.action], basis)
            for roi, footprint in self._edits[event.n][1].items()
        }
        for old in event.rois:
            state.lost.pop((event.basis, old), None)
        for shape in event.shapes:
            if carrier.drawn_id(shape.number) not in drawn:
                old = carrier.old.firsts[-1] + shape.number
                state.lost[event.basis, old] = _lost(
                    old, shape.plane, shape.footprint.centre, _PAST[event.action]
                )
        if retired:  # new outlines stay in the group of the first ROI that they replace
            state.kin |= dict.fromkeys(drawn, state.kin.get(retired[0], retired[0]))
        state.retired.update(retired)
        for roi in retired:
            state.drawn.pop(roi, None)
            state.verdicts.pop(roi, None)
        state.drawn |= drawn
        state.verdicts |= dict.fromkeys(drawn, True)

    def _displace(self, state: State) -> None:
        """Retire detected ROIs that lie under shapes which were drawn on an earlier segmentation.

        A detected ROI that a person accepted is retired only if an accepted shape repeats it.
        """
        groups: dict[tuple[str, int, bool], list[int]] = {}
        for roi, drawn in state.drawn.items():
            if drawn.basis:
                groups.setdefault((drawn.basis, drawn.plane, state.verdicts[roi]), []).append(roi)
        wanted = {roi for roi, verdict in state.verdicts.items() if verdict}
        for (basis, plane, accepted), rois in groups.items():
            if (key := (basis, *rois)) not in self._doubles:
                footprints = [state.drawn[roi].footprint for roi in rois]
                self._doubles[key] = self._carrier(basis).doubles(plane, footprints)
            twins, covered = self._doubles[key]
            state.retired |= twins | (covered - wanted) if accepted else twins - wanted


def _carried_shapes(event: Event, carrier: Carrier) -> dict[int, Footprint]:
    return {
        carrier.drawn_id(shape.number): footprint
        for shape in event.shapes
        if (footprint := carrier.footprint(shape.plane, shape.footprint))
    }


def _decide(state: State, event: Event, carrier: Carrier) -> None:
    for old in event.rois:
        roi, found = carrier.roi(old), old < carrier.old.firsts[-1]
        if roi is not None and (roi not in state.retired if found else roi in state.drawn):
            if event.action == "clear" and found:
                state.verdicts.pop(roi, None)
            else:
                state.verdicts[roi] = event.action != "reject"
        elif found and event.action == "clear":
            state.lost.pop((event.basis, old), None)
        elif found:
            state.lost[event.basis, old] = _lost(old, *carrier.old.place(old), f"{event.action}ed")


def _group(state: State, event: Event, carrier: Carrier) -> None:
    for old in event.rois:
        if (roi := carrier.roi(old)) is not None:
            state.kin[roi] = -event.n
        elif old < carrier.old.firsts[-1]:
            state.lost.setdefault((event.basis, old), _lost(old, *carrier.old.place(old), "grouped"))


def _lost(roi: int, plane: int, centre: Array, decision: str) -> Lost:
    return Lost(roi, plane, float(centre[0]), float(centre[1]), decision)
