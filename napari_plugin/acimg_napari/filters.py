"""Thresholds that choose which ROIs are listed and drawn."""

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox, QGridLayout, QLabel, QLineEdit, QPushButton, QWidget

from acimg.base.numerics import Array
from acimg.stages.roi_table import PERSON
from acimg_napari.controls import button, choice
from acimg_napari.session import Filter, Session

_GROUPS: dict[str, Filter] = {
    "All ROIs": lambda table: np.ones(len(table["roi"]), bool),
    "Undecided": lambda table: table["decided_by"] != PERSON,
    "Doubtful": lambda table: np.char.startswith(table["status"], "doubtful"),
    "Cells": lambda table: table["accepted"].copy(),
    "Not cells": lambda table: ~table["accepted"],
}
_SUGGESTED = "snr", "diameter_um"


class Filters(QWidget):
    typed = Signal()  # the keyboard is free again

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._grid = session, QGridLayout(self)
        self.limits: list[tuple[QComboBox, QLineEdit, QLineEdit]] = []
        self.group = choice(_GROUPS, lambda _: self._apply())
        self.bulk: dict[str, QPushButton] = {
            verdict: button(
                "",
                lambda v=verdict: session.decide(v, session.listed.tolist()),
                f"{verdict.capitalize()} every ROI in the list.",
            )
            for verdict in ("accept", "reject")
        }
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(3)
        for place, text in enumerate(("List", "Limits")):
            self._grid.addWidget(QLabel(text), place, 0)
        for column, widget in enumerate((self.group, *self.bulk.values()), 1):
            self._grid.addWidget(widget, 0, column)
            self._grid.setColumnStretch(column, 5 if widget is self.group else 6)
        for name in _SUGGESTED:
            self._add_limit(name)
        self._apply()
        session.changed.connect(self._show_count)

    def _add_limit(self, suggested: str) -> None:
        numbers = [name for name, values in self._session.table.items() if values.dtype.kind in "fi"]
        column = choice(numbers, lambda _: self._apply())
        column.blockSignals(True)
        column.setCurrentText(suggested)
        column.blockSignals(False)
        row = column, QLineEdit(placeholderText="at least"), QLineEdit(placeholderText="at most")
        self.limits.append(row)
        for place, widget in enumerate(row, 1):
            self._grid.addWidget(widget, len(self.limits), place)
        for field in row[1:]:
            field.textChanged.connect(self._apply)
            field.returnPressed.connect(self.typed)

    def _apply(self) -> None:
        """Filter the list by the chosen group and limits.

        A limit that is not a number lets no ROI pass, so that no bulk decision rests on it.
        """
        group = _GROUPS[self.group.currentText()]
        limits = [
            (column.currentText(), sign, _number(field.text()))
            for column, *fields in self.limits
            for sign, field in zip((1, -1), fields, strict=True)
            if field.text().strip()
        ]

        def passes(table: dict[str, Array]) -> Array:
            shown = group(table)
            for name, sign, limit in limits:
                shown &= sign * table.get(name, np.nan) >= sign * limit
            return shown

        self._session.filter(passes)
        self._show_count()

    def _show_count(self) -> None:
        for verdict, control in self.bulk.items():
            control.setText(f"{verdict.capitalize()} all {self._session.shown.sum():,}")
            control.setEnabled(bool(self._session.shown.any()))


def _number(text: str) -> float:
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return np.nan
