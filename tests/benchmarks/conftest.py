import numpy as np
import pytest
from PIL import Image

from tests.recon.scenes import patchwork


@pytest.fixture
def scenes(tmp_path):
    """One tiny scene, nested as the CAVE archive unpacks."""
    folder = tmp_path / "scenes" / "beads_ms" / "beads_ms"
    folder.mkdir(parents=True)
    for band, plane in enumerate(np.moveaxis(patchwork(32, 32, 31), 2, 0), 1):
        Image.fromarray((plane * 60000).astype(np.uint16)).save(folder / f"beads_ms_{band:02}.png")
    return tmp_path / "scenes"


@pytest.fixture
def published(tmp_path):
    """Made-up figures: one that any method beats, and others that none does."""
    path = tmp_path / "published.csv"
    path.write_text(
        "scheme,layout,psf_px,sensor_px,snapshots,snr_db,beads,mean\n"
        "msvi,mosaic,0,256,1,40,10,0\n"
        "msvi,mosaic,0,512,1,40,99,0\n"
        "msvi,mosaic,0,512,1,20,98,0\n",
        encoding="utf-8",
    )
    return path
