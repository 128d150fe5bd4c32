"""`mosaicam slm serve` and `mosaicam slm export`"""

from __future__ import annotations

from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import console
from app.cli.options import Json, RigName, Seed, Signs, parse_size, parse_whole_numbers
from app.text import by

if TYPE_CHECKING:
    import numpy as np

    from app.acquisition import Plan
    from app.rig import Rig
    from drivers import Slm

commands = typer.Typer(help="Serve a display as a serial SLM, or export patterns as images.")

Shape = Annotated[str | None, typer.Option(metavar="ROWSxCOLS", help="The aperture in cells.")]


class ImageFormat(StrEnum):
    bmp = "bmp"
    png = "png"


@commands.command()
def serve(
    port: Annotated[str, typer.Option(help="This computer's end of the cable, such as COM3.")],
    baud: Annotated[int, typer.Option(min=1, max=2**31 - 1)] = 115200,
    slots: Annotated[int, typer.Option(min=1, max=65535, help="Patterns kept at once.")] = 64,
    screen: Annotated[str | None, typer.Option(help="The panel's name in `devices`.")] = None,
    shape: Shape = None,
    cell_px: Annotated[
        int | None, typer.Option(min=1, help="A cell's side in panel pixels. [default: 1]")
    ] = None,
    rig_file: Annotated[
        Path | None, typer.Option("--rig", help="Take the panel from this file's [slm] table.")
    ] = None,
) -> None:
    """Show the patterns that arrive on a serial port on a display, until Ctrl-C."""
    from drivers import serial_slm

    with closing(_open_panel(rig_file, screen, parse_size(shape, "--shape"), cell_px)) as panel:
        serial_slm.serve(panel, port, baud=baud, slots=slots, on_event=console.note)


@commands.command()
def export(
    output: Annotated[Path, typer.Option("--output", "-o", help="A new or empty folder.")],
    rig_name: RigName = "sim",
    shape: Shape = None,
    snapshots: Annotated[int | None, typer.Option(min=1, help="As for `capture`.")] = None,
    signs: Annotated[Signs, typer.Option(help="As for `capture`.")] = Signs.pair,
    seed: Seed = 0,
    cell_px: Annotated[int, typer.Option(min=1, help="A cell's side in panel pixels.")] = 1,
    panel: Annotated[
        str | None,
        typer.Option(metavar="ROWSxCOLS", help="The images' size. [default: the aperture's]"),
    ] = None,
    position_px: Annotated[
        str | None,
        typer.Option(metavar="ROW,COL", help="The aperture's corner. [default: centred]"),
    ] = None,
    flip_rows: Annotated[bool, typer.Option("--flip-rows", help="Mirror top to bottom.")] = False,
    flip_cols: Annotated[bool, typer.Option("--flip-cols", help="Mirror left to right.")] = False,
    invert: Annotated[bool, typer.Option("--invert", help="Draw open cells black.")] = False,
    first_slot: Annotated[int, typer.Option(min=0, help="The first image's slot.")] = 0,
    image_format: Annotated[ImageFormat, typer.Option("--format")] = ImageFormat.bmp,
    as_json: Json = False,
) -> None:
    """Write the masks of an MSRC capture and its calibration as 1-bit images, one for each slot."""
    import numpy as np

    from app.acquisition import Plan
    from app.capture.writer import require_unused
    from drivers.display.renderer import PanelRenderer
    from drivers.display.settings import DisplaySettings
    from drivers.serial_slm import export_patterns

    panel_shape = parse_size(panel, "--panel")
    corner = parse_whole_numbers(position_px, "--position-px", "ROW,COL") if position_px else None
    plan = Plan("msrc", snapshots=snapshots, signs=signs.value, seed=seed)
    require_unused(output)
    masks = _masks(rig_name, parse_size(shape, "--shape"), plan)

    rows, cols = masks[0].shape
    panel_shape = panel_shape or (rows * cell_px, cols * cell_px)
    placement = DisplaySettings(
        screen="image",
        shape=(rows, cols),
        cell_px=cell_px,
        position_px=(corner[0], corner[1]) if corner else None,
        flip_rows=flip_rows,
        flip_cols=flip_cols,
        invert=invert,
    )
    raster = PanelRenderer("--panel", placement, panel_shape)

    def draw(mask: np.ndarray) -> np.ndarray:
        image, aperture = np.full(panel_shape, invert), raster.render(mask)[..., 0]
        top, left = raster.corner
        image[top : top + aperture.shape[0], left : left + aperture.shape[1]] = aperture > 0
        return image

    images = export_patterns(
        masks, output, first_slot=first_slot, image_format=image_format.value, draw=draw
    )
    console.report(
        {"folder": output, "images": images, "first_slot": first_slot, "shape": [rows, cols]},
        f"Wrote {len(images)} images of {by(panel_shape)} px into {output}. Load them into "
        f"slots {first_slot} to {first_slot + len(images) - 1}; the folder is slm.patterns.",
        as_json=as_json,
    )


def _open_panel(
    rig_file: Path | None, screen: str | None, shape: tuple[int, int] | None, cell_px: int | None
) -> Slm:
    from app.rig.opening import open_slm
    from drivers.display import DisplaySlm

    if rig_file is not None and (screen, shape, cell_px) == (None, None, None):
        return open_slm(rig_file)
    if rig_file is not None or not screen or shape is None:
        raise typer.BadParameter("give either --screen and --shape, or only --rig.")
    return DisplaySlm(DisplaySlm.Settings(screen=screen, shape=shape, cell_px=cell_px or 1))


def _masks(rig_name: str, shape: tuple[int, int] | None, plan: Plan) -> list[np.ndarray]:
    from app.acquisition.masks import planned_masks

    rig, own_shape = _open_without_slm(rig_name)
    with rig:
        if (shape := shape or own_shape) is None:
            raise typer.BadParameter("give the aperture's size in cells.", param_hint="--shape")
        return planned_masks(rig, shape, plan)


def _open_without_slm(rig_name: str) -> tuple[Rig, tuple[int, int] | None]:
    """The rig, and the aperture's shape if its file tells. A preloaded SLM cannot open yet."""
    from app.rig import open_rig
    from app.rig.file import SIMULATED, read_rig_file

    slm = None if rig_name == SIMULATED else read_rig_file(Path(rig_name), {}).slm
    rig = open_rig(rig_name, with_slm=False)
    if rig.slm:  # the simulated bench's own
        return rig, rig.slm.info.shape
    return rig, getattr(slm.settings, "shape", None) if slm else None
