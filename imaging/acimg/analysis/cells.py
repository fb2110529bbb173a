"""The cells of several sessions in one table, each in the widest frame of reference that it has."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array


@dataclass(frozen=True, kw_only=True)
class Cells:
    """The first columns of cells.csv. Those from alignment are None if no session is aligned."""

    session: Array  # the session's index among those given
    roi: Array
    plane: Array
    y_um: Array  # in its field
    x_um: Array
    z_um: Array  # its plane's depth, or NaN
    field: Array  # the field's number: one per session, or per plane unless the planes' depths differ
    common_y_um: Array | None = None  # NaN in a session that is not aligned
    common_x_um: Array | None = None
    area: Array | None = None
    widefield: Mapping[str, Array]  # each widefield map's value there, by the name of its column
    frame: Array  # cells of one frame have comparable places
    animal: Array | None = None  # the name of its widefield folder
    group: Array | None = None  # its value in the ROI column that groups are formed by

    @property
    def places(self) -> Array:
        """Each cell's (y, x) in µm: in the common frame if its session is aligned, and else in its field."""
        in_field = np.c_[self.y_um, self.x_um]
        common = in_field if self.common_y_um is None else np.c_[self.common_y_um, self.common_x_um]
        return np.asarray(np.where(np.isfinite(common), common, in_field))

    @property
    def placed(self) -> Array:
        """A mask of the cells that have coordinates. Their frames have the lowest numbers."""
        return np.asarray(np.isfinite(self.y_um))

    @property
    def depths(self) -> Array:
        """Each cell's depth in µm, or 0 throughout a frame in which any cell's depth is unknown."""
        return np.where(np.isin(self.frame, self.frame[np.isnan(self.z_um)]), 0, self.z_um)
