"""The result's warnings, and the decisions that were not carried over."""

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget

from acimg.checks.finding import by_severity, warning_texts
from acimg.pipeline.curation.curated import log_findings
from acimg.pipeline.derived.findings import findings_of
from acimg_napari.controls import Notes, button
from acimg_napari.session import Session


class WarningList(QWidget):
    counted = Signal(int)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.notes, self.texts = session, Notes(), list[str]()
        self.dismiss = button("Dismiss the decisions that were not carried over", session.dismiss)
        self._of_result = findings_of(session.stored)
        layout = QVBoxLayout(self)
        layout.addWidget(self.notes)
        layout.addWidget(self.dismiss)
        session.changed.connect(self.renew)

    def renew(self) -> None:
        texts = warning_texts(by_severity([*log_findings(self._session.ledger), *self._of_result]))
        if texts != self.texts or not self.notes.text():
            self.texts = texts
            self.notes.say("\n\n".join(texts) or "There are no warnings.", bool(texts))
            self.dismiss.setVisible(bool(self._session.now.state.lost))
            self.counted.emit(len(texts))
