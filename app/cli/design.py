"""`mosaicam design`"""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import console
from app.cli.options import Json, Signs, parse_size
from app.text import by

if TYPE_CHECKING:
    from app.design import Design, DesignInputs

_SIZE = "ROWSxCOLS"
_FLAGS = {
    "cube_rows": "--size",
    "cube_cols": "--size",
    "sensor_rows_px": "--sensor",
    "sensor_cols_px": "--sensor",
}


def design(
    context: typer.Context,
    size: Annotated[
        str | None, typer.Option(metavar=_SIZE, help="The cube.  [default: 256x256]")
    ] = None,
    sensor: Annotated[
        str | None, typer.Option(metavar=_SIZE, help="The sensor, in pixels.  [default: 256x256]")
    ] = None,
    tile_px: Annotated[int | None, typer.Option(help="The mosaic's side.  [default: 4]")] = None,
    bin_px: Annotated[
        int | None, typer.Option(help="Pixels to a cell: 1, or whole tiles.  [default: 1]")
    ] = None,
    snapshots: Annotated[int | None, typer.Option(help="MSRC's patterns.  [default: 1]")] = None,
    pixel_pitch_um: Annotated[
        float | None, typer.Option(help="As seen from the lens.  [default: 5.5]")
    ] = None,
    cell_pitch_um: Annotated[
        float | None, typer.Option(help="The aperture's.  [default: 80]")
    ] = None,
    focal_length_mm: Annotated[float | None, typer.Option(help="[default: 40]")] = None,
    shortest_nm: Annotated[float | None, typer.Option(help="First band.  [default: 470]")] = None,
    longest_nm: Annotated[float | None, typer.Option(help="Last band.  [default: 620]")] = None,
    read_noise_electrons: Annotated[float | None, typer.Option(help="[default: 13]")] = None,
    full_scale_electrons: Annotated[
        float | None, typer.Option(help="Where a pixel saturates.  [default: 4400]")
    ] = None,
    scene_contrast: Annotated[
        float | None, typer.Option(help="Its standard deviation over its mean.  [default: 0.9]")
    ] = None,
    signs: Annotated[Signs | None, typer.Option(help="As for `capture`.  [default: pair]")] = None,
    average: Annotated[
        int | None, typer.Option(help="Frames of each pattern.  [default: 1]")
    ] = None,
    target_snr_db: Annotated[float | None, typer.Option(help="[default: 30]")] = None,
    frame_ms: Annotated[
        float | None, typer.Option(help="Exposure and readout.  [default: 10]")
    ] = None,
    settle_ms: Annotated[float | None, typer.Option(help="The SLM's.  [default: 60]")] = None,
    longest_s: Annotated[
        float | None, typer.Option(help="How long the scene keeps still.  [default: 600]")
    ] = None,
    as_json: Json = False,
) -> None:
    """Size a rig and its photon budget. The defaults are the paper's example on a CMV2000."""
    from pydantic import ValidationError

    from app import design as sizing

    # The options bear the fields' names.
    given = {name: context.params.get(name) for name in sizing.DesignInputs.model_fields}
    given["cube_rows"], given["cube_cols"] = parse_size(size, "--size") or (None, None)
    given["sensor_rows_px"], given["sensor_cols_px"] = parse_size(sensor, "--sensor") or (None,) * 2
    try:
        inputs = sizing.DesignInputs.model_validate(
            {name: value for name, value in given.items() if value is not None}
        )
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0]) if first["loc"] else None
        flag = name and _FLAGS.get(name, f"--{name.replace('_', '-')}")
        message = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise typer.BadParameter(f"{message}.", param_hint=flag) from None
    result = sizing.design(inputs)
    facts = {**asdict(result), "inputs": inputs.model_dump()}
    console.report(facts, _text(inputs, result), as_json=as_json)


def _text(inputs: DesignInputs, result: Design) -> str:
    from app.design.budget import duration

    def scheme(rate: float, snr_db: float, average: int, seconds: float) -> str:
        return (
            f"rate {rate:.3g}, SNR {snr_db:.1f} dB with {inputs.average} frame(s) averaged; "
            f"{inputs.target_snr_db:g} dB with {average:,}, in {duration(seconds)}"
        )

    # The paper counts the whole pixels between the zeros.
    whole_px = math.floor(result.psf_width_px + 1e-9)
    lines = {
        "Aperture": f"{by(result.aperture_cells)} cells, {result.aperture_mm:.0f} mm wide",
        "Lens": f"{result.lens_diameter_mm:.0f} mm in diameter, f/{result.f_number:.2f}",
        "Distance d": f"{result.distance_mm:.1f} mm",
        "PSF width": f"{result.psf_width_um:.0f} µm at {inputs.longest_nm:g} nm: {whole_px} px "
        f"({result.psf_width_cells:.1f} cells)",
        "MSVI": scheme(
            result.msvi_rate, result.msvi_snr_db, result.msvi_average, result.msvi_seconds
        ),
        "MSRC": scheme(
            result.msrc_rate, result.msrc_snr_db, result.msrc_average, result.msrc_seconds
        ),
        "Prefer": f"{result.prefer.upper()}. {result.reason}",
    }
    return "\n".join([console.table(lines), *(f"Warning: {text}" for text in result.warnings)])
