"""After an installation, small images are restored while another process compiles."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import napari_svdeblur as sv
from benchmarks.problems import fluorescence
from napari_svdeblur.backend import ahead
from napari_svdeblur.pipeline import rehearsal

pytestmark = pytest.mark.filterwarnings("ignore::napari_svdeblur.SvdeblurWarning")


@pytest.fixture
def under_way(monkeypatch):
    monkeypatch.setattr(ahead, "_under_way", event := threading.Event())
    return event


def widefield_stack():
    stack = sv.samples.stack()
    return sv.samples.Sample("", stack.image, sv.Convolution(fluorescence.widefield(size=(21, 61))))


@pytest.mark.parametrize("make", [sv.samples.filaments, sv.samples.field, widefield_stack])
def test_the_result_is_the_same_without_the_loops(under_way, make):
    sample = make()
    compiled = sv.restore(sample.image, sample.blur, max_iter=2).image
    under_way.set()
    plain = sv.restore(sample.image, sample.blur, max_iter=2).image
    assert 0 < np.std(plain - compiled) < (0.1 if plain.ndim == 3 else 1e-3) * compiled.std()


def test_the_first_demo_compiles_nothing(tmp_path):
    script = """
from napari_svdeblur.backend import ahead
from napari_svdeblur.cli import main
ahead._start = print
main(["demo"])
"""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "SVDEBLUR_COMPILE": ""}
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.stdout.startswith(rehearsal.__name__)
    assert (tmp_path / "svdeblur-demo.png").exists()
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_rehearsal_leaves_nothing_for_the_defaults_to_compile():
    script = """
import numpy as np, napari_svdeblur as sv
from numba.core.dispatcher import Dispatcher
from napari_svdeblur.pipeline import rehearsal
rehearsal._rehearse()
Dispatcher.compile = None
for sample in sv.samples.filaments(), sv.samples.field(), sv.samples.stack():
    assert np.isfinite(sv.restore(sample.image, sample.blur).image).all()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_one_process_is_started_and_its_end_is_noticed(tmp_path, monkeypatch, under_way):
    log, done = tmp_path / "log", tmp_path / "compiled.done"
    (tmp_path / "child.py").write_text(f"open({str(log)!r}, 'a').write('ran')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(ahead, "_mark", lambda: done)

    def eventually(condition):
        return any(condition() or time.sleep(0.05) for _ in range(600))

    ahead.compile_by("child")
    assert not list(tmp_path.glob("compiled*"))
    monkeypatch.setenv("SVDEBLUR_COMPILE", "ahead")
    for _ in range(2):  # The second stands for another program.
        under_way.clear()
        ahead.compile_by("child")
        assert not ahead.compiled(np.zeros(9))
    assert ahead.compiled(np.zeros(10**6))
    assert eventually(lambda: log.exists() and log.read_text())
    ahead.mark_done()
    assert eventually(lambda: ahead.compiled(np.zeros(9)))
    ahead.compile_by("child")
    assert (under_way.is_set(), log.read_text()) == (False, "ran")


def test_an_unknown_choice_is_named(monkeypatch):
    monkeypatch.setenv("SVDEBLUR_COMPILE", "never")
    with pytest.raises(sv.InputError, match="on-use"):
        rehearsal.compile_ahead()
