"""Reading a file for the Browse page."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from app import files
from app.files import Prepared, Raster
from app.formats.base import hints_among
from app.formats.series import open_series
from app.inputs.describe import describe_frame
from app.inputs.doubts import Choice, Doubt
from app.inputs.from_capture import opened
from app.inputs.mosaics import roi_text
from app.inputs.sources import names_capture, read_cube_or_prepare
from app.playback import Clip, clip_of_capture, clip_of_series, looks_like_recording
from app.viewer.browse.options import FILES
from app.viewer.browse.question import Question, illustrated
from app.viewer.browse.wording import Facts
from app.viewer.rig_state import Task
from recon import InputError
from recon.runtime.cancelling import cancelled_by

# Options for camera files only, because a capture records these itself.
FRAME_OPTIONS = ("saturation", "exposure_ms", "origin", "flip", "wavelengths_nm")


@dataclass(frozen=True)
class OpenRequest:
    """What to open. `options` are those of `files.prepare`, and `size` is the cube's.

    answers: options that the operator has chosen for this file alone, in answer to a question.
    is_cube: whether the answer was that the file is a finished cube.
    is_recording: whether `acquisition` counts the frames of a stack, as reading finds out.
    """

    path: Path
    layout: str | None = None
    matrix: str | None = None
    acquisition: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    size: tuple[int, int] | None = None
    answers: Mapping[str, Any] = field(default_factory=dict)
    is_cube: bool = False
    is_recording: bool = False

    def answered(self, choice: Choice) -> "OpenRequest":
        answers = {**self.answers, **(choice.options or {})}
        layout = answers.pop("layout", self.layout)
        matrix = self.matrix if layout == self.layout else None
        is_cube = choice.options is None
        return replace(self, layout=layout, matrix=matrix, answers=answers, is_cube=is_cube)

    @property
    def also_read(self) -> list[Path]:
        named = map(self.options.get, FILES)
        return [Path(each) for each in (self.layout, *named) if each and isinstance(each, str)]


@dataclass(frozen=True, eq=False)
class Opened:
    request: OpenRequest
    facts: Facts
    content: Prepared | Raster
    question: Question | None = None
    clip: Clip | None = None

    def load(self) -> Prepared | Raster:
        return self.content

    @property
    def provenance(self) -> dict[str, str]:
        roi, history = self.request.options.get("roi"), {}
        if self.facts.get("acquisitions", 1) > 1:
            history["acquisition"] = f"{self.request.acquisition:03d}"
        elif self.clip:
            history["frame"] = str(self.request.acquisition)
        if roi:
            history["roi"] = roi_text(roi)
        return history


def read(request: OpenRequest, task: Task) -> Opened | Question:
    """A doubt that stops the reading gives only its question."""

    def ask(doubt: Doubt) -> Question:
        return illustrated(doubt, lambda choice: _content(request.answered(choice), task, False))

    hints = hints_among(request.options)
    with cancelled_by(task.cancel):
        if not (request.is_cube or names_capture(request.path)):
            each_frame = request.options.get("each_frame") or looks_like_recording(
                request.path, hints
            )
            request = replace(request, is_recording=bool(each_frame))
        try:
            content = _content(request, task)
        except InputError as error:
            if isinstance(error.message, Doubt):
                return ask(error.message)
            raise
        doubts = (note for note in content.notes if isinstance(note, Doubt))
        question = next(map(ask, doubts), None)
    if request.is_recording and isinstance(content, Prepared):
        series = open_series(request.path, hints)
        facts = describe_frame(series, request.acquisition)
        return Opened(
            request,
            facts,
            content,
            question,
            clip_of_series(series, content) if series.frames > 1 else None,
        )
    facts, clip = files.describe(request.path, **hints), None
    if facts.get("acquisitions", 1) != 1 and isinstance(content, Prepared):
        clip = clip_of_capture(opened(request.path), content, partial(_acquisition, request))
    return Opened(request, facts, content, question, clip)


def _acquisition(request: OpenRequest, number: int) -> Prepared:
    content = _content(replace(request, acquisition=number), Task(""), False)
    assert isinstance(content, Prepared)
    return content


def _content(request: OpenRequest, task: Task, is_checked: bool = True) -> Prepared | Raster:
    if request.is_cube:
        return files.read_cube(request.path, **hints_among(request.options))
    left_out = ("each_frame", *FRAME_OPTIONS * names_capture(request.path))
    options = {name: value for name, value in request.options.items() if name not in left_out}
    options |= {
        "layout": request.layout,
        "matrix": request.matrix,
        "frame" if request.is_recording else "acquisition": request.acquisition,
        **request.answers,
        **({} if is_checked else {"check_layout": False}),
    }
    return read_cube_or_prepare(request.path, progress=task.report, **options)
