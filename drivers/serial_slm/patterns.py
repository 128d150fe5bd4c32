"""A folder of 1-bit images for a vendor's tool, and the index that says which slot holds what."""

import errno
import json
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np
from PIL import Image
from pydantic import BaseModel, Field, NonNegativeInt, PositiveInt

from drivers.errors import SettingError
from drivers.serial_slm.protocol import digest, pack

INDEX_NAME = "patterns.json"
# A design depends on the calibration and on rounding, so it is kept, and never made again.
_DESIGN_NAME = "designed.npy"


class Slot(BaseModel):
    """`sha256` is of the mask packed as the protocol packs it, however the image was drawn."""

    slot: NonNegativeInt
    file: str
    sha256: str


class Index(BaseModel):
    format_version: Literal[1] = 1
    shape: tuple[PositiveInt, PositiveInt]
    slots: list[Slot] = Field(min_length=1)
    is_designed: bool = False


def export_patterns(
    masks: Iterable[np.ndarray],
    folder: str | os.PathLike[str],
    *,
    first_slot: int = 0,
    image_format: Literal["bmp", "png"] = "bmp",
    draw: Callable[[np.ndarray], np.ndarray] = np.asarray,
    designed: np.ndarray | None = None,
) -> list[Path]:
    """Write each distinct mask as a 1-bit image, for loading into an SLM's controller.

    The folder must be new or empty. Returns the paths of the images, in slot order.

    draw: turns a mask into the panel's pixels, True for white. By default a cell is one pixel.
    designed: the ±1 patterns behind the masks, if they were designed. Captures will use them.
    """
    folder = Path(folder)
    distinct = {(mask.dtype, mask.shape, digest(pack(mask != 0))): mask for mask in masks}
    kinds = {key[:2] for key in distinct}
    if len(kinds) != 1 or any(dtype != np.bool_ or len(shape) != 2 for dtype, shape in kinds):
        raise ValueError("Give at least one mask, all boolean and of one shape, [rows, cols].")
    slots = [
        Slot(slot=slot, file=f"slot-{slot:04d}.{image_format}", sha256=key[2])
        for slot, key in enumerate(distinct, first_slot)
    ]
    index = Index(shape=kinds.pop()[1], slots=slots, is_designed=designed is not None)
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):  # it may be the only record of what a controller holds
        raise FileExistsError(errno.EEXIST, "Patterns need a new or empty folder", str(folder))
    for slot, mask in zip(slots, distinct.values(), strict=True):
        Image.fromarray(draw(mask)).save(folder / slot.file)
    if designed is not None:
        np.save(folder / _DESIGN_NAME, designed, allow_pickle=False)
    unsaid = {"is_designed"} if designed is None else None
    # Last, so that an export cut short cannot be used.
    (folder / INDEX_NAME).write_text(
        index.model_dump_json(indent=2, exclude=unsaid) + "\n", encoding="utf-8"
    )
    return [folder / slot.file for slot in slots]


def read_index(device: str, folder: Path) -> Index:
    path = folder / INDEX_NAME
    try:
        return Index.model_validate(json.loads(path.read_bytes()))
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
    except ValueError:
        problem = "is damaged, or from a later mosaicam"
    raise SettingError(
        device, f"{path} {problem}. Set `patterns` to a folder from `mosaicam slm export`."
    )


def read_design(device: str, folder: Path) -> np.ndarray:
    path = folder / _DESIGN_NAME
    with suppress(OSError, ValueError, EOFError):
        if (patterns := np.load(path, allow_pickle=False)).ndim == 3:
            return patterns
    raise SettingError(device, f"{path} is missing or damaged. Restore it, or export again.")
