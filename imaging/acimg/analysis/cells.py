"""The cells of several sessions in one table, each in the widest frame of reference that it has."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array


@dataclass(frozen=True, kw_only=True)
class Cells:
    """The first columns of cells.csv. Those from alignment are None if no session is aligned."""

    session: Array  # its place among those given
    roi: Array
    plane: Array
    y_um: Array  # in its field
    x_um: Array
    z_um: Array  # its plane's depth, or NaN
    field: Array  # numbers the sessions, or their planes unless each has a depth of its own
    common_y_um: Array | None = None  # NaN in a session that is not aligned
    common_x_um: Array | None = None
    area: Array | None = None
    widefield: Mapping[str, Array]  # each widefield map's value there, by the name of its column
    frame: Array  # cells of one frame have comparable places
    animal: Array | None = None  # the name of its widefield folder
    group: Array | None = None  # its value in the ROI column that groups are formed by

    @property
    def places(self) -> Array:
        """(y, x) in µm, in each cell's frame."""
        own = np.c_[self.y_um, self.x_um]
        common = own if self.common_y_um is None else np.c_[self.common_y_um, self.common_x_um]
        return np.asarray(np.where(np.isfinite(common), common, own))

    @property
    def placed(self) -> Array:
        """The cells that have a place. Their frames are numbered first."""
        return np.asarray(np.isfinite(self.y_um))

    @property
    def depths(self) -> Array:
        """Depth counts only in a frame in which every cell has one."""
        return np.where(np.isin(self.frame, self.frame[np.isnan(self.z_um)]), 0, self.z_um)
