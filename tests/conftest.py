from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """Other people's scenes, frames and sensor files, which are not part of the project."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the outside data folder, ../shared/data, is absent")
    return SHARED_DATA
