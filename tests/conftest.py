import os
import uuid
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

# No process in the background, whose end would change how later tests compute.
os.environ["SVDEBLUR_COMPILE"] = "on-use"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# What --quick leaves out, as the starts of paths.
SLOW = (
    *("gpu", "gui", "test_docs", "backend/test_compilation", "calibration/test_beads"),
    *("pipeline/tuning", "pipeline/execution", "pipeline/retina", "pipeline/test_inputs"),
    *("cli/test_restore", "solvers/test_convex", "terms/priors/test_regularizers", "estimation"),
    *("assessment", "backend/test_ahead"),
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the slow files")


def pytest_ignore_collect(collection_path, config):
    name = Path(os.path.relpath(collection_path, Path(__file__).parent)).as_posix()
    return (config.getoption("--quick") and name.startswith(SLOW)) or None


@pytest.fixture(autouse=True)
def own_instruments(monkeypatch, tmp_path_factory):
    """No test reads or writes the user's saved instruments."""
    folder = tmp_path_factory.getbasetemp() / "config" / uuid.uuid4().hex
    monkeypatch.setenv("SVDEBLUR_CONFIG", str(folder))


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("SVDEBLUR_DATA")
    if not folder:
        pytest.skip("SVDEBLUR_DATA does not point to the real test data")
    return Path(folder)
