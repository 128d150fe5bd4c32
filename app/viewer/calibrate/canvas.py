"""Beside the live picture: a step's verdict, its checks with their advice, and its plots."""

from __future__ import annotations

import html

from PySide6.QtCore import Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QFrame, QLabel, QScrollArea, QSizePolicy

from app.viewer.calibrate.badge import GROUNDS
from app.viewer.calibrate.findings import Findings
from app.viewer.calibrate.plots import Plots
from app.viewer.widgets import Badge, Panel, embolden, plain_label
from calibration import Check

_LARGE_TYPE = 1.9
_MOST_CHECK_LINES = 12
_VERDICTS = {"pass": "good", "quick": "doubtful", "FAIL": "bad", "fault": "bad"}


class FindingsPanel(Panel):
    def __init__(self) -> None:
        super().__init__("Results")
        self.verdict, self.plots = Badge(), Plots()
        self.corrections, self.note = plain_label(wrap=True), plain_label(wrap=True)
        font = self.corrections.font()
        font.setPointSizeF(font.pointSizeF() * _LARGE_TYPE)
        self.corrections.setFont(font)
        embolden(self.corrections)
        # Room for all four, so that the plot keeps still as they come and go.
        self.corrections.setMinimumHeight(4 * self.corrections.fontMetrics().lineSpacing())
        self.checks = QLabel(wordWrap=True, textFormat=Qt.TextFormat.RichText)
        self.checks.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._scrolling = QScrollArea(widgetResizable=True)
        self._scrolling.setFrameShape(QFrame.Shape.NoFrame)
        self._scrolling.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._scrolling.setWidget(self.checks)
        self.top.addWidget(self.verdict)
        for part in (self.corrections, self.note, self._scrolling):
            self.column.addWidget(part)
        self.column.addWidget(self.plots, stretch=1)

    def present(
        self,
        title: str,
        verdict: str,
        note: str,
        findings: Findings | None,
        *,
        corrections: str = "",
    ) -> None:
        """`corrections` stand in large type, in place of the checks."""
        self.caption.setText(title)
        self.verdict.set(verdict, GROUNDS[_VERDICTS.get(verdict, "unknown")])
        for label, text in ((self.corrections, corrections), (self.note, note)):
            label.setText(text)
            label.setVisible(bool(text))
        checks = findings.report.checks if findings and not corrections else ()
        failed = "quick" if verdict == "quick" else "FAIL"
        rows = (_row(check, failed) for check in sorted(checks, key=lambda check: check.passed))
        self.checks.setText(f"<table cellspacing=2 cellpadding=1>{''.join(rows)}</table>")
        self._scrolling.setVisible(bool(checks))
        self._fit_checks()
        self.plots.set(findings.plots if findings else ())

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit_checks()

    def _fit_checks(self) -> None:
        margins = self.column.contentsMargins()
        wanted = self.checks.heightForWidth(self.width() - margins.left() - margins.right())
        most = _MOST_CHECK_LINES * self.fontMetrics().lineSpacing()
        self._scrolling.setFixedHeight(min(max(wanted, 0) + 2, most))


def _row(check: Check, failed: str) -> str:
    word, text = "pass" if check.passed else failed, html.escape(str(check), quote=False)
    if not check.passed:
        text = f"<b>{text}</b><br>{html.escape(check.advice)}"
    look = f"background-color: {GROUNDS[_VERDICTS[word]]}; color: white"
    return f"<tr><td><span style='{look}'>&nbsp;{word}&nbsp;</span>&nbsp;</td><td>{text}</td></tr>"
