"""`mosaicam devices`"""

from __future__ import annotations

from app.cli import console
from app.cli.options import Json
from app.cli.rigs import open_named_rig


def devices(as_json: Json = False) -> None:
    """List the cameras and SLMs that can be used."""
    from dataclasses import asdict

    with open_named_rig("sim") as rig:
        camera, slm = rig.camera.info, rig.require_slm().info
    console.report(
        {"cameras": [asdict(camera)], "slms": [asdict(slm)]},
        f"Camera  {camera.name}, serial {camera.serial}, {console.by(camera.sensor_shape)} px\n"
        f"SLM     {slm.name}, {console.by(slm.shape)} cells\n"
        "These are the simulated bench's (--rig sim). This version drives no physical device.",
        as_json=as_json,
    )
