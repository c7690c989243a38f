"""Numba compiles once, says so, and copes with an installation that it cannot write to."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import napari_svdeblur as sv

SCRIPT = """
import numpy as np
from napari_svdeblur.backend.fused import add_scaled, dot
x = np.arange(4.0)
print(dot(x, add_scaled(x, 2, x)))
"""


def announces(environment):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=True
    )
    assert float(done.stdout) == 42
    return done.stderr.count("Compiling")


@pytest.mark.parametrize(("home_is_writable", "second"), [(True, 0), (False, 1)])
def test_a_read_only_installation(tmp_path, home_is_writable, second):
    package = tmp_path / "napari_svdeblur"
    shutil.copytree(Path(sv.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the place of a folder stops even root from writing there.
    (package / "backend" / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(tmp_path), "HOME": str(home), "XDG_CACHE_HOME": str(home)}
    assert [announces(environment), announces(environment)] == [1, second]


def test_an_edit_to_an_inlined_file_compiles_again(tmp_path):
    package = tmp_path / "loops"
    (package / "deep").mkdir(parents=True)
    files = {
        "constants.py": "STEP = 1",
        "other.py": "STEP = 1",
        "inner.py": """
from napari_svdeblur.backend.jit import jit
from .constants import (
    STEP,
)
@jit
def step(x):
    return x + STEP
""",
        "deep/outer.py": """
from napari_svdeblur.backend.fused import pointwise
from napari_svdeblur.backend.jit import jit
from .. import inner
@jit
def twice(x):
    return inner.step(inner.step(x))
@pointwise
def once(x):
    return inner.step(x)
""",
    }
    for name, source in files.items():
        (package / name).write_text(source)
    script = """
import numpy as np
from loops.deep.outer import once, twice
print(twice(0), int(once(np.zeros(1))[0]), "compiled" if twice.stats.cache_misses else "cached")
"""

    def outcome():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    assert outcome() == "2 1 compiled"
    (package / "other.py").write_text("STEP = 5")
    assert outcome() == "2 1 cached"
    (package / "constants.py").write_text("STEP = 5")
    assert outcome() == "10 5 compiled"


def test_restoring_imports_no_qt_napari_or_dask():
    script = """
import sys, numpy as np, napari_svdeblur as sv
assert "numba" not in sys.modules
sv.restore(np.eye(9), np.ones((2, 3)), weight=0.1, device="cpu")
print(*{"napari", "qtpy", "magicgui", "cupy", "dask", "scipy.optimize"} & set(sys.modules), end="")
"""
    assert subprocess.check_output([sys.executable, "-c", script]) == b""


def test_the_command_restores_a_stack_without_the_slow_imports(tmp_path):
    script = """
import sys, numpy as np, tifffile
from napari_svdeblur.cli import main
for name, shape in ("in.tif", (6, 20, 24)), ("psf.tif", (5, 5, 7)):
    values = np.random.default_rng(0).random(shape, "f4")
    tifffile.imwrite(name, values, imagej=True, metadata={"axes": "ZYX"})
sys.argv[1:] = "restore in.tif --blur psf.tif -o out.tif --max-iter 2 --device cpu".split()
assert not main()
print("Slow:", *{"scipy.stats", "scipy.signal", "scipy.interpolate"} & set(sys.modules))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert printed.splitlines()[-1] == b"Slow:"
