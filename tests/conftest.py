import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

# Tracing makes many objects and little garbage, so collecting often only costs time.
gc.set_threshold(100_000, 50, 100)

jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_numpy_rank_promotion", "raise")

settings.register_profile(
    "vessel",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("vessel")


@pytest.fixture(params=["host", "device"])
def engine(request):
    return request.param


@pytest.fixture(scope="session")
def shared():
    """The folder of published data and reference cases, which are not part of the project."""
    if not os.environ.get("VESSEL_TEST_DATA"):
        pytest.skip("VESSEL_TEST_DATA is not set")
    return Path(os.environ["VESSEL_TEST_DATA"])
