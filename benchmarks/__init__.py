"""Quality and speed, measured. Run `python -m benchmarks --help` in the checkout."""

from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
DATA = CHECKOUT.parent / "shared" / "data"
SCENES = DATA / "cave"
PUBLISHED = DATA / "published_psnr.csv"
RESULTS = CHECKOUT / "benchmarks" / "results"
