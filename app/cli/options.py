"""Options that several commands share, and the parsers of their text."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from app.cli import console

_Read = TypeVar("_Read")
_BAND_AXES = {"first": 0, "middle": 1, "last": 2, "0": 0, "1": 1, "2": 2, "-1": 2, "none": "none"}


class Scheme(StrEnum):
    msvi = "msvi"
    msrc = "msrc"


class Signs(StrEnum):
    pair = "pair"
    open = "open"


def _known_method(name: str) -> str:
    from recon.methods import method_named

    method_named(name)
    return name


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Replace outputs that already exist.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of everything random.")]
RigName = Annotated[
    str, typer.Option("--rig", metavar="FILE|sim", help="A rig file, or the simulated bench.")
]
Cti = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A GenTL producer.  [default: GENICAM_GENTL64_PATH]"),
]
Serial = Annotated[str | None, typer.Option(help="The camera's serial number.")]
Method = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        callback=_known_method,
        help="Reconstruction method. The methods are listed below.",
    ),
]
LayoutName = Annotated[
    str | None,
    typer.Option(
        "--layout",
        metavar="FILE|imec4x4",
        help="Each pixel's band: a sensor XML, a .npy tile or map, or the paper's tile.",
    ),
]
Matrix = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The correction matrix of a sensor XML, and with it the filters fitted.",
    ),
]
Wavelengths = Annotated[
    str | None,
    typer.Option(metavar="NM,NM,...", help="Each band's wavelength in nm, in rising order."),
]
Variable = Annotated[
    str | None, typer.Option(metavar="NAME", help="Which array of a .mat.  [default: the only one]")
]
BandAxis = Annotated[
    str | None,
    typer.Option(
        metavar="first|middle|last|none",
        help="Which axis holds the bands, if the file does not say. none: it stacks repeats.",
    ),
]
Shape = Annotated[
    str | None,
    typer.Option(
        metavar="ROWSxCOLS", help="Of a raw file with no header. Three sizes for a stack."
    ),
]
Dtype = Annotated[
    str | None,
    typer.Option(metavar="TYPE", help="Of a raw file with no header: uint16, uint16be, float32..."),
]
Dark = Annotated[Path | None, typer.Option(metavar="FILE", help="Dark frames, to subtract.")]
White = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Frames of a white panel, for reflectance.")
]
WhiteDark = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Dark frames at the white's exposure.  [default: --dark]"),
]
WhiteExposure = Annotated[
    float | None, typer.Option(help="The white's exposure.  [default: its file's, or the scene's]")
]
PanelReflectance = Annotated[
    str | None,
    typer.Option(metavar="R[,R,...]", help="The white panel's: one, or one a band.  [default: 1]"),
]


def file_hints(
    variable: str | None, band_axis: str | None, shape: str | None, dtype: str | None
) -> dict[str, Any]:
    """Those that are given, as the readers of `app.files` take them."""
    hints: dict[str, Any] = {"variable": variable, "dtype": dtype}
    if band_axis is not None:
        if (axis := band_axis.strip().lower()) not in _BAND_AXES:
            raise _unlike(band_axis, "--band-axis", "first, middle, last or none")
        hints["band_axis"] = _BAND_AXES[axis]
    if shape is not None:
        sizes = [word.strip() for word in re.split("[xX×,]", shape)]
        if len(sizes) not in (2, 3) or not all(size.isdecimal() for size in sizes):
            raise _unlike(shape, "--shape", "two or three sizes, such as 1088x2048")
        hints["shape"] = tuple(map(int, sizes))
    return {name: value for name, value in hints.items() if value is not None}


def parse_reflectance(text: str | None) -> float | tuple[float, ...] | None:
    if text is None:
        return None
    try:
        first, *others = (float(word) for word in text.split(","))
    except ValueError:
        raise _unlike(text, "--panel-reflectance", "numbers such as 0.95") from None
    return (first, *others) if others else first


def with_matrix(
    read: Callable[[str | None], _Read], matrix: str | None
) -> tuple[_Read, str | None]:
    """`read(matrix)`, and the matrix. If one turns out to be needed, a terminal asks for it."""
    from calibration.sensor.file import MatrixNeededError

    try:
        return read(matrix), matrix
    except MatrixNeededError as error:
        if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
            raise
        numbered = {str(number): name for number, name in enumerate(error.choices, 1)}
        console.note("The sensor file has several correction matrices:")
        console.note("\n".join(f"  {number}  {name}" for number, name in numbered.items()))
        while matrix not in error.choices:
            console.note("Which one? Type its number or name, then press Enter.")
            if not (answer := sys.stdin.readline()):
                raise
            matrix = numbered.get(answer.strip(), answer.strip())
    return read(matrix), matrix


def parse_size(text: str | None, flag: str) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"\s*([1-9]\d*)\s*(?:[xX×]\s*([1-9]\d*)\s*)?", text)
    if match is None:
        raise _unlike(text, flag, "ROWSxCOLS, such as 256x256")
    return int(match[1]), int(match[2] or match[1])


def parse_whole_numbers(text: str, flag: str, form: str) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    if len(words) != form.count(",") + 1 or not all(word.isdecimal() for word in words):
        raise _unlike(text, flag, f"{form} in whole pixels")
    return [int(word) for word in words]


def parse_bounds(text: str) -> tuple[float, float]:
    form = "LOW:HIGH with LOW under HIGH, such as 0:1 (an empty side is unbounded)"
    try:
        low_text, high_text = text.split(":")
        low, high = float(low_text or "-inf"), float(high_text or "inf")
    except ValueError:
        raise _unlike(text, "--range", form) from None
    if not low < high:
        raise _unlike(text, "--range", form)
    return low, high


def parse_wavelengths(text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        return tuple(float(word) for word in text.split(","))
    except ValueError:
        raise _unlike(text, "--wavelengths", "numbers with commas between them") from None


def parse_saturation(text: str) -> float | None:
    if text.strip().lower() == "none":
        return None
    with suppress(ValueError):
        if 0 < (counts := float(text)) < math.inf:
            return counts
    raise _unlike(text, "--saturation", "a positive number of counts, or none")


def finite(value: float | None) -> float | None:
    """An option's callback, since "nan" and "inf" parse as numbers."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number.")
    return value


def _unlike(text: str, flag: str, form: str) -> typer.BadParameter:
    return typer.BadParameter(f"{text!r} is not {form}.", param_hint=flag)
