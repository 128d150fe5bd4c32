"""The Design page: the rig calculator's inputs, whose results follow as one types."""

from functools import partial
from typing import Any

from pydantic import ValidationError
from PySide6.QtGui import QShowEvent

from app.design import DesignInputs
from app.design.inputs import RECOMMENDED_RIG
from app.viewer import theme
from app.viewer.design.calculation import Calculation, calculate, known_of
from app.viewer.design.canvas import DesignPanel
from app.viewer.fields import error_text, for_window
from app.viewer.latest import LatestRunner
from app.viewer.model_form import ModelForm
from app.viewer.widgets import Fold, NumberBox, Page, PlainLabel, button, fill, row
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
    "bin_px": "Bin side",
    "tile_px": "Mosaic tile",
    "shortest_nm": "First band",
    "longest_nm": "Last band",
    "signs": "±1 mode",
    "average": "Frames averaged",
    "frame_ms": "Frame time",
    "settle_ms": "SLM settling",
    "longest_s": "Scene still for",
}


class DesignPage(Page):
    """calculation: the design that is shown."""

    TITLE = "Design"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self.calculation: Calculation | None = None
        self._wanted: DesignInputs | None = None
        self._thread = LatestRunner(workspace, "design")
        self.canvas = self.results = DesignPanel()
        inputs = self._remembered()
        rest = [name for name in DesignInputs.model_fields if name not in _COMMON]
        self._forms = ModelForm(inputs, _COMMON, _LABELS), ModelForm(inputs, rest, _LABELS)
        self.editors: dict[str, Any] = {}
        for form in self._forms:
            form.changed.connect(self._update)
            for name, (editor,) in form.editors.items():
                self.editors[name] = editor
                if isinstance(editor, NumberBox):
                    editor.setKeyboardTracking(True)
        self.advanced = Fold()
        self.advanced.form.addRow(self._forms[1])
        self.problem, self.note = PlainLabel(wrap=True, ground=theme.BAD), PlainLabel(wrap=True)
        self.example = button(
            "Paper's example", "Set every input to the paper's sizing example", self._take_example
        )
        self.recommended = button(
            "Recommended",
            "Enter a rig that can be bought: a CMV2000, a 36 µm panel and a 50 mm lens",
            lambda: self._take(RECOMMENDED_RIG, ""),
        )
        self.from_rig = button(
            "From the rig",
            "Fill in the values of the connected rig and its calibration",
            self._take_rig,
        )
        fill(self.column, row(self.example, self.recommended), row(self.from_rig), self._forms[0])
        fill(self.column, self.problem, self.note, self.advanced)
        self.column.addStretch()
        self.note.hide()
        workspace.rig_changed.connect(self._follow_rig)
        self._follow_rig()

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        if self.calculation is None:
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
                "Enter the pixel pitch, the cell pitch and the focal length yourself. "
                "The frame time is the present exposure.",
            )

    def _take(self, inputs: DesignInputs, note: str) -> None:
        for form in self._forms:
            form.set_value(inputs)
        self.note.say(note)
        self._update()

    def _update(self) -> None:
        try:
            self._wanted = DesignInputs.model_validate(self._values())
        except ValidationError as error:
            self._wanted = None
            first = error.errors()[0]
            self._complain(for_window(str(first.get("ctx", {}).get("error", first["msg"]))))
            return
        self._complain("")
        self._workspace.settings.setValue(_SETTING, self._wanted.model_dump_json())
        ended = partial(self._ended, self._wanted)
        self._thread.ask(partial(calculate, self._wanted), ended, ended)

    def _complain(self, problem: str) -> None:
        self.problem.say(problem)
        self.results.caption.setText("Out of date: correct the inputs" if problem else "")

    def _ended(self, inputs: DesignInputs, outcome: Calculation | Exception) -> None:
        if inputs is not self._wanted:
            return
        if isinstance(outcome, Exception):
            self._complain(error_text(outcome))
        else:
            self.calculation = outcome
            self.results.present(outcome)
