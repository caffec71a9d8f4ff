import pytest

from shared_data import SHARED


@pytest.fixture(autouse=True, scope="session")
def needs_shared_data():
    if not SHARED.is_dir():
        pytest.skip("the public reference data are not in ../shared")
