import os

import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "agg"
plt.switch_backend("agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
