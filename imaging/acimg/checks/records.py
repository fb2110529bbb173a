"""What the checks of a run are told: its settings, and what its stages measured in each plane."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from acimg.base.settings import UsedSettings
from acimg.stages.outputs import Registration, Segmentation, Traces
from acimg.stages.roi_table import RoiTable


@dataclass(frozen=True)
class Assumptions:
    used: UsedSettings
    origins: Mapping[str, str]  # for each setting, one of the words in ``base.origins``


class MeasuredPlane(Protocol):
    @property
    def registration(self) -> Registration: ...

    @property
    def segmentation(self) -> Segmentation: ...

    @property
    def traces(self) -> Traces: ...

    @property
    def rois(self) -> RoiTable: ...

    @property
    def first_frame(self) -> int: ...
