import os

from hypothesis import HealthCheck, Phase, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Shrinking a failure takes minutes here, so it is off.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
