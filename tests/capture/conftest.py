import pytest

from pvscout.capture.notices import warn_once


@pytest.fixture(autouse=True)
def _fresh_notices():
    warn_once.cache_clear()


@pytest.fixture(scope="session")
def samples(data):
    return data / "camera-files"
