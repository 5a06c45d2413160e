import pytest
from hypothesis import HealthCheck, settings

from benchmarks.data import data_folder as find_data_folder

# The first example of a test may have to compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    folder = find_data_folder()
    if not folder.is_dir():
        pytest.skip(f"the public data sets are not in {folder}: set RPE_FAST_DATA to their folder")
    return folder
