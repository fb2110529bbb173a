"""The sortable list of ROIs."""

from typing import Any

import numpy as np
from qtpy.QtCore import (
    QAbstractTableModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    QPersistentModelIndex,
    Qt,
)
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QTableView

from acimg.figures.colours import STATUS_COLOURS
from acimg_napari.colours import GROUP, STATUS
from acimg_napari.session import CERTAINTY, Session

_FIRST = "roi", STATUS, CERTAINTY, GROUP, "parent", "score", "snr", "diameter_um", "reason"
_WIDTHS = {
    "roi": 44,
    STATUS: 142,
    CERTAINTY: 68,
    "score": 52,
    "snr": 46,
    "reason": 190,
    "flags": 120,
    "name": 120,
}
_Index = QModelIndex | QPersistentModelIndex
_ROOT = QModelIndex()


class _Model(QAbstractTableModel):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.table, self.columns, self.rows = session.table, list[str](), np.zeros(0, int)

    def update(self) -> bool:
        """Whether the rows or columns are other ones now."""
        session = self._session
        first = [name for name in _FIRST if name in session.table]
        columns = [*first, *(name for name in session.table if name not in first and name != "accepted")]
        rows = session.order[session.shown[session.order]]
        if columns == self.columns and np.array_equal(
            session.table["roi"][rows], self.table["roi"][self.rows]
        ):
            self.table, self.rows = session.table, rows
            return False
        self.beginResetModel()
        self.table, self.columns, self.rows = session.table, columns, rows
        self.endResetModel()
        return True

    def rowCount(self, parent: _Index = _ROOT) -> int:
        return len(self.rows)

    def columnCount(self, parent: _Index = _ROOT) -> int:
        return len(self.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        wanted = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self.columns[section] if wanted else None

    def data(self, index: _Index, role: int = 0) -> Any:
        if role > 1:  # asked for several times a cell, so it must be quick
            return None
        name = self.columns[index.column()]
        value = self.table[name][self.rows[index.row()]].item()
        if role == Qt.ItemDataRole.DecorationRole:
            return QColor(STATUS_COLOURS[value]) if name == STATUS else None
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.{2 if abs(value) < 10 else 1}f}"
        return str(value)


class RoiTable(QTableView):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._model, self._following = session, _Model(session), False
        self.setModel(self._model)
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setWordWrap(False)
        self.setShowGrid(False)
        self.setMinimumHeight(60)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self._update()
        header = self.horizontalHeader()
        header.setHighlightSections(False)
        header.setSortIndicator(_FIRST.index(CERTAINTY), Qt.SortOrder.AscendingOrder)
        header.setSortIndicatorShown(True)
        header.sortIndicatorChanged.connect(self._sort)
        self.selectionModel().selectionChanged.connect(self._on_selection)
        session.changed.connect(self._update)
        session.selected.connect(self._follow)

    def _sort(self, column: int, order: Qt.SortOrder) -> None:
        self._session.sort(self._model.columns[column], order == Qt.SortOrder.DescendingOrder)

    def _update(self) -> None:
        if self._model.update():
            for column, name in enumerate(self._model.columns):
                self.setColumnWidth(
                    column, _WIDTHS.get(name, self.fontMetrics().horizontalAdvance(name) + 26)
                )
            self._follow()
        self.viewport().update()

    def _follow(self) -> None:
        if self._following:
            return
        ids, model, chosen = self._session.listed, self._model, QItemSelection()
        edges = np.flatnonzero(np.diff(np.r_[False, np.isin(ids, self._session.selection), False]))
        for first, stop in edges.reshape(-1, 2).tolist():
            chosen.select(model.index(first, 0), model.index(stop - 1, len(model.columns) - 1))
        self._following = True
        self.selectionModel().select(chosen, QItemSelectionModel.SelectionFlag.ClearAndSelect)
        for row in np.flatnonzero(ids == self._session.current).tolist():
            index = model.index(row, max(self.columnAt(0), 0))
            self.selectionModel().setCurrentIndex(index, QItemSelectionModel.SelectionFlag.NoUpdate)
            self.scrollTo(index)
        self._following = False

    def _on_selection(self) -> None:
        if self._following:
            return
        spans, current = self.selectionModel().selection(), self.currentIndex().row()
        rows = {
            row for i in range(spans.count()) for row in range(spans.at(i).top(), spans.at(i).bottom() + 1)
        }
        self._following = True
        self._session.select(self._session.listed[sorted(rows, key=lambda row: row == current)].tolist())
        self._following = False
