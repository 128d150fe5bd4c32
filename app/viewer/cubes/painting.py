from typing import NamedTuple

from app.files import Raster


class NamedCube(NamedTuple):
    title: str
    cube: Raster
