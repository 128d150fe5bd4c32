"""The Design page: the rig calculator's inputs, whose results follow as one types."""

from __future__ import annotations

from functools import partial
from typing import Any

from pydantic import ValidationError
from PySide6.QtGui import QShowEvent

from app.design import DesignInputs
from app.errors import explain
from app.viewer import theme
from app.viewer.design.canvas import DesignPanel
from app.viewer.design.working import Worked, known_of, work_out
from app.viewer.latest import Latest
from app.viewer.model_form import ModelForm
from app.viewer.widgets import Fold, NumberBox, Page, button, plain_label, row
from app.viewer.workspace import Workspace

_SETTING = "design/inputs"
_COMMON = (
    "cube_rows",
    "cube_cols",
    "sensor_rows_px",
    "sensor_cols_px",
    "bin_px",
    "pixel_pitch_um",
    "cell_pitch_um",
    "focal_length_mm",
    "snapshots",
    "target_snr_db",
)
_LABELS = {
    "bin_px": "Pixels to a cell",
    "tile_px": "Mosaic tile",
    "shortest_nm": "First band",
    "longest_nm": "Last band",
    "signs": "±1 mode",
    "average": "Frames averaged",
    "frame_ms": "Frame time",
    "settle_ms": "SLM settling",
    "longest_s": "Scene keeps still",
}


class DesignPage(Page):
    """worked: the design that is shown."""

    TITLE = "Design"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self.worked: Worked | None = None
        self._wanted: DesignInputs | None = None
        self._thread = Latest(workspace, "design")
        self.canvas = self.results = DesignPanel()
        inputs = self._remembered()
        rest = [name for name in DesignInputs.model_fields if name not in _COMMON]
        self._forms = ModelForm(inputs, _COMMON), ModelForm(inputs, rest)
        self.editors: dict[str, Any] = {}
        for form in self._forms:
            form.changed.connect(self._update)
            for index, (name, (editor,)) in enumerate(form.editors.items()):
                self.editors[name] = editor
                if isinstance(editor, NumberBox):
                    editor.setKeyboardTracking(True)
                if name in _LABELS:
                    label: Any = form.form.itemAt(index, form.form.ItemRole.LabelRole)
                    label.widget().setText(_LABELS[name])
        self.advanced = Fold()
        self.advanced.form.addRow(self._forms[1])
        self.problem, self.note = plain_label(wrap=True), plain_label(wrap=True)
        self.problem.setStyleSheet(f"background: {theme.BAD}; color: white; padding: 6px;")
        self.example = button(
            "Paper's example", "Set every input to the paper's sizing example", self._take_example
        )
        self.from_rig = button(
            "From the rig", "Take what the connected rig and its calibration know", self._take_rig
        )
        self.column.addLayout(row(self.example, self.from_rig))
        for part in (self._forms[0], self.problem, self.note, self.advanced):
            self.column.addWidget(part)
        self.column.addStretch()
        self.problem.hide()
        self.note.hide()
        workspace.rig_changed.connect(self._follow_rig)
        self._follow_rig()

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        if self.worked is None:
            self._update()

    def _remembered(self) -> DesignInputs:
        try:
            return DesignInputs.model_validate_json(str(self._workspace.settings.value(_SETTING)))
        except ValidationError:
            return DesignInputs()

    def _follow_rig(self) -> None:
        self.from_rig.setEnabled(self._workspace.rig.state is not None)

    def _values(self) -> dict[str, Any]:
        return self._forms[0].values() | self._forms[1].values()

    def _take_example(self) -> None:
        self._take(DesignInputs(), "")

    def _take_rig(self) -> None:
        if state := self._workspace.rig.state:
            # Unchecked, so that values which do not go together can be seen and mended.
            self._take(
                DesignInputs.model_construct(**self._values() | known_of(state)),
                "A rig does not know its pitches or its focal length: enter those yourself. "
                "The frame time is the present exposure.",
            )

    def _take(self, inputs: DesignInputs, note: str) -> None:
        for form in self._forms:
            form.set_value(inputs)
        self.note.setText(note)
        self.note.setVisible(bool(note))
        self._update()

    def _update(self) -> None:
        try:
            self._wanted = DesignInputs.model_validate(self._values())
        except ValidationError as error:
            self._wanted = None
            self._complain(error.errors()[0]["msg"].removeprefix("Value error, "))
            return
        self._complain("")
        self._workspace.settings.setValue(_SETTING, self._wanted.model_dump_json())
        ended = partial(self._ended, self._wanted)
        self._thread.ask(partial(work_out, self._wanted), ended, ended)

    def _complain(self, problem: str) -> None:
        self.problem.setText(problem)
        self.problem.setVisible(bool(problem))
        self.results.caption.setText("Out of date: mend the inputs" if problem else "")

    def _ended(self, inputs: DesignInputs, outcome: Worked | Exception) -> None:
        if inputs is not self._wanted:
            return
        if isinstance(outcome, Exception):
            self._complain(explain(outcome) or f"These inputs cannot be worked out ({outcome}).")
        else:
            self.worked = outcome
            self.results.present(outcome)
