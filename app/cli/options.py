"""Options that several commands share, and the parsers of their text."""

import math
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer
from typer import Option

from app.cli import console

_Read = TypeVar("_Read")
_BAND_AXES = {"first": 0, "middle": 1, "last": 2, "0": 0, "1": 1, "2": 2, "-1": 2, "none": "none"}


def _known_method(name: str) -> str:
    from recon.methods import method_named

    method_named(name)
    return name


def finite(value: float | None) -> float | None:
    """An option's callback, since "nan" and "inf" parse as numbers."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number.")
    return value


# Forms that options share. Each command gives them their help in its docstring.
Scheme = Literal["msvi", "msrc"]
Output = Annotated[Path, Option("--output", "-o")]
OptionalOutput = Annotated[Path | None, Option("--output", "-o")]
Count = Annotated[int, Option(min=1)]
OptionalCount = Annotated[int | None, Option(min=1)]
Size = Annotated[str | None, Option(metavar="ROWSxCOLS")]
Decibels = Annotated[float | None, Option(metavar="DB", callback=finite)]

# Options that mean the same in every command.
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, Option("--force", help="Replace output files that already exist.")]
Seed = Annotated[int, Option(min=0, help="Seed for every random number that is drawn.")]
Serial = Annotated[str | None, Option(help="Serial number of the camera to open.")]
RigName = Annotated[
    str, Option("--rig", metavar="FILE|sim", help="Rig file, or sim for the simulated bench.")
]
Cti = Annotated[
    Path | None,
    Option(help="The camera's GenTL producer, a .cti file. Default: from GENICAM_GENTL64_PATH."),
]
Method = Annotated[
    str, Option(metavar="NAME", callback=_known_method, help="One of the methods listed below.")
]
Signs = Annotated[
    Literal["pair", "open"],
    Option(help="For MSRC, subtract each pattern's complement (pair) or the open aperture (open)."),
]
Codes = Literal["designed", "random"] | None
LayoutName = Annotated[
    str | None,
    Option(
        metavar="FILE|NAME",
        help="Filter layout, which gives the band of each pixel: the sensor's XML file (also "
        "zipped, as sens_calib.dat or in imec's context folder), a .npy file of band numbers, a "
        "tile's size such as 5x5, or a known tile: imec4x4 (the paper's), imec4x4-460-600, "
        "imec4x4-470-620, imec5x5-665-975, imec5x5-600-875 or imec5x5-675-975.",
    ),
]
Matrix = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="Correction matrix to use from the sensor's XML file. The choice also says which "
        "external filters are fitted.",
    ),
]
Wavelengths = Annotated[
    str | None,
    Option(
        metavar="NM,NM,...",
        help="Wavelength of each band in nm: rising, or row by row through the tile.",
    ),
]
Origin = Annotated[
    str | None, Option(metavar="X,Y", help="Sensor pixel at the top left of a cropped frame.")
]
PanelReflectance = Annotated[
    str | None,
    Option(
        metavar="R[,R,...]|FILE",
        help="Reflectance of the white panel: one number, one for each band, or the CSV file of "
        "its certificate. Default: 1.",
    ),
]
PlaneOrder = Annotated[
    Literal["wavelength", "tile"] | None,
    Option(
        help="Order of a file's band planes: by wavelength, or row by row through the tile. "
        "Default: what the shifts between the planes show, or else wavelength."
    ),
]
CrossTalk = Annotated[
    Path | None,
    Option(
        help="CSV or .npy file of your own cross-talk matrix, with a column for each band. A "
        "correction is applied as it is, and a matrix of leaks is inverted."
    ),
]
Variable = Annotated[
    str | None,
    Option(
        metavar="NAME", help="Array to read from a MATLAB, HDF5 or NetCDF file that has several."
    ),
]
BandAxis = Annotated[
    str | None,
    Option(
        metavar="first|middle|last|none",
        help="Axis that holds the bands, if the file does not say. Give none for repeated frames.",
    ),
]
Shape = Annotated[
    str | None,
    Option(metavar="ROWSxCOLS", help="Size of a raw file with no header. A stack has three sizes."),
]
Dtype = Annotated[
    str | None,
    Option(help="Number type of a raw file with no header, such as uint16, uint16be or float32."),
]


def file_hints(
    variable: str | None, band_axis: str | None, shape: str | None, dtype: str | None
) -> dict[str, Any]:
    """The options that describe a file, as the readers of `app.files` take them."""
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


def parse_reflectance(text: str | None) -> float | tuple[float, ...] | Path | None:
    if text is not None and (Path(text).is_file() or re.search(r"\.[a-zA-Z]{3}$", text)):
        return Path(text)
    numbers = parse_numbers(text, "--panel-reflectance")
    return numbers[0] if numbers and len(numbers) == 1 else numbers


def parse_numbers(text: str | None, flag: str) -> tuple[float, ...] | None:
    try:
        return None if text is None else tuple(float(word) for word in text.split(","))
    except ValueError:
        raise _unlike(text or "", flag, "a number, or numbers with commas between them") from None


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


def parse_region(text: str, flag: str) -> tuple[int, int, int, int]:
    """The row, column, rows and columns, which is the order of a `Roi`."""
    x, y, width, height = parse_whole_numbers(text, flag, "X,Y,WIDTH,HEIGHT")
    return y, x, height, width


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


def parse_frames(text: str | None) -> slice | None:
    """One number is that frame alone."""
    if text is None:
        return None
    words = [word.strip() for word in text.split(":")]
    if len(words) > 3 or not all(re.fullmatch(r"\d*", word) for word in words) or not any(words):
        raise _unlike(text, "--frames", "START:STOP or START:STOP:STEP, such as 10:100:5")
    numbers = [int(word) if word else None for word in words]
    if numbers[2:] == [0]:
        raise _unlike(text, "--frames", "a range with a step of 1 or more")
    return slice(*numbers) if len(numbers) > 1 else slice(int(words[0]), int(words[0]) + 1)


def parse_saturation(text: str) -> float | None:
    if text.strip().lower() == "none":
        return None
    with suppress(ValueError):
        if 0 < (counts := float(text)) < math.inf:
            return counts
    raise _unlike(text, "--saturation", "a positive number of counts, or none")


def _unlike(text: str, flag: str, form: str) -> typer.BadParameter:
    return typer.BadParameter(f"{text!r} is not {form}.", param_hint=flag)
