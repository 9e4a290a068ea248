import os

import pytest
from hypothesis import HealthCheck, Phase, settings

from tests.effort import IS_THOROUGH, cases

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Shrinking a failure takes minutes here, so it is off.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    max_examples=cases(20, thorough=60),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("thorough") and not IS_THOROUGH:
        pytest.skip("left to 'make test-thorough'")


@pytest.fixture
def cluster(tmp_path):
    from distributed import Client, LocalCluster

    settings = {"dashboard_address": None, "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=1, host="127.0.0.1", local_directory=tmp_path / "dask", **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
