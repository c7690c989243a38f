import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("SVDEBLUR_DATA")
    if not folder:
        pytest.skip("SVDEBLUR_DATA does not point to the real test data")
    return Path(folder)
