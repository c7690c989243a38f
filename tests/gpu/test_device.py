"""The GPU path: on a strict stand-in, against the real CuPy's names, and on a real GPU."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import cloudpickle
import dask.array  # Before the stand-in, which it would try to register.
import numpy as np
import pytest

import napari_svdeblur as sv
from benchmarks.problems.fluorescence import widefield
from napari_svdeblur.backend.device import cuda_obstacle
from napari_svdeblur.backend.kernel import KERNELS
from napari_svdeblur.blur import MODELS
from napari_svdeblur.blur.view import BOUNDARIES
from napari_svdeblur.pipeline import Settings
from napari_svdeblur.pipeline.execution import machines
from napari_svdeblur.pipeline.execution.tiles import choose_tiling
from napari_svdeblur.pipeline.plan import make_plan
from napari_svdeblur.pipeline.selfcheck import TOLERANCE, self_check
from napari_svdeblur.solvers import SOLVERS
from napari_svdeblur.terms import FIDELITIES, REGULARIZERS
from tests.gpu import standin
from tests.scenes import LOPSIDED, captured, varying

pytestmark = pytest.mark.filterwarnings("ignore::napari_svdeblur.errors.SvdeblurWarning")

SHAPE, VOLUME = (26, 33), (7, 12, 15)
_LEFT = np.broadcast_to(np.linspace(0, 1, SHAPE[1]), SHAPE)
BLURS = {
    "convolution": sv.Convolution(LOPSIDED),
    "filter flow": sv.PSFGrid(*varying(SHAPE)[2:]),
    "nagy-oleary": sv.PSFGrid(*varying(SHAPE)[2:], "nagy-oleary"),
    "regions": sv.RegionBlur([LOPSIDED, LOPSIDED[::-1]], [_LEFT, 1 - _LEFT]),
    "gaussians": sv.GaussianField([np.linspace(0.6, 1.4, SHAPE[0]), 0.9]),
    "rotation": sv.RotationBlur(4, steps=5),
    "3D grid": sv.PSFGrid(*varying(VOLUME, (3, 4, 5), (2, 2, 2))[2:]),
    "3D convolution": sv.Convolution(np.arange(1, 61).reshape(3, 4, 5)),
    "3D gaussians": sv.GaussianField([np.linspace(0.6, 1, VOLUME[0]), 0.9, 0.7]),
}
LEARNED = {"regularizer": "learned", "weight": 1}


def solved_by(solver):
    """The learned prior is never chosen for its solver, so it is named."""
    return {"solver": solver} | (LEARNED if solver == "unrolled" else {})


RUNS = [
    *((blur, {}) for blur in BLURS),
    *(("filter flow", {"boundary": name}) for name in BOUNDARIES[1:]),
    *(("convolution", {"noise": name}) for name in FIDELITIES),
    *(("convolution", {"regularizer": name}) for name in REGULARIZERS),
    *(("3D grid", {"regularizer": name}) for name in REGULARIZERS if name != "learned"),
    *(("convolution", {**solved_by(name), "boundary": "periodic"}) for name in SOLVERS),
    *(("convolution", solved_by(name)) for name in SOLVERS if name != "krylov-admm"),
    ("filter flow", {**LEARNED, "noise": "camera", "boundary": "reflect"}),
    *((blur, {"noise": "camera", "regularizer": "root-hessian"}) for blur in BLURS),
    ("3D convolution", {"regularizer": "root-hessian", "max_iter": 16, "aspect": 3}),
    ("3D convolution", {"regularizer": "tv", "aspect": 3}),
    *((blur, {"solver": "douglas-rachford"}) for blur in ("filter flow", "regions")),
]


@pytest.fixture
def stand_in(monkeypatch):
    for name, module in standin.MODULES.items():
        monkeypatch.setitem(sys.modules, name, module)


def restored(blur, options, device):
    image = captured(SHAPE)[0] if BLURS[blur].ndim == 2 else varying(VOLUME, (1,) * 3, (1,) * 3)[0]
    options = {"weight": 1e-3, "max_iter": 12, "tol": 0, **options}
    return sv.restore(image.astype(np.float32), BLURS[blur], device=device, **options)


@cache
def on_stand_in(index):
    return restored(*RUNS[index], "cuda")


@pytest.mark.parametrize("index", range(len(RUNS)), ids=[f"{b} {o}" for b, o in RUNS])
def test_the_device_path_agrees_with_the_cpu(stand_in, index):
    result = on_stand_in(index)
    assert (result.device, type(result.image)) == ("cuda", np.ndarray)
    np.testing.assert_allclose(result.image, restored(*RUNS[index], "cpu").image, atol=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"weight": "auto"},
        {"solver": "richardson-lucy"},
        {"weight": "auto", "solver": "l-bfgs", "max_iter": 10},
    ],
)
def test_the_automatic_choices_agree_with_the_cpu(stand_in, options):
    options = {"max_iter": None, "tol": None, **options}
    on_gpu, on_cpu = (restored("convolution", options, device) for device in ("auto", "cpu"))
    assert on_gpu.device == "cuda"
    np.testing.assert_allclose(on_gpu.image, on_cpu.image, atol=2e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_images_stay_on_the_device_through_a_solve(stand_in, solver):
    def moved(count):
        standin.TRANSFERS.clear()
        options = {**solved_by(solver), "boundary": "periodic", "callback": lambda progress: None}
        restored("convolution", {**options, "max_iter": count}, "cuda")
        return [transfer for transfer in standin.TRANSFERS if transfer[1] >= np.prod(SHAPE) / 2]

    assert moved(5) == moved(12)


def test_a_widefield_stack_goes_through_its_coarse_grids_on_the_device(stand_in):
    stack, blur = sv.samples.stack(), sv.Convolution(widefield(size=(21, 61)))
    image = stack.image.data[8:15, 20:57, 30:80].astype(float)
    on_gpu, on_cpu = (sv.restore(image, blur, device=it).image for it in ("cuda", "cpu"))
    assert np.std(on_gpu - on_cpu) < 0.05 * on_cpu.std()


def test_an_operator_keeps_its_inputs_device(stand_in, rng):
    op, x = BLURS["filter flow"].operator(SHAPE), rng.random(SHAPE)
    on_device = op.adjoint(op.forward(standin.cupy.asarray(x)))
    np.testing.assert_allclose(on_device.get(), op.adjoint(op.forward(x)), atol=1e-12)
    with pytest.raises(TypeError, match="Implicit conversion"):
        np.asarray(on_device)
    with pytest.raises(TypeError, match="host array"):
        on_device + x


def test_tiles_fit_the_devices_memory(stand_in, monkeypatch):
    monkeypatch.setattr(standin.MEMORY, "free", 50_000_000)
    image = np.broadcast_to(np.float32(0), (3000, 4000))
    tiling = choose_tiling(make_plan(image, BLURS["convolution"], None, Settings(device="cuda")))
    assert 1e7 < 20 * 4 * np.prod(tiling.shape) * tiling.slots < 50_000_000


def test_the_self_check_passes(stand_in):
    assert 0 < self_check() < TOLERANCE


def test_without_cupy_auto_says_why_and_cuda_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert restored("convolution", {}, "auto").device == "cpu (CuPy is not installed)"
    with pytest.raises(sv.InputError, match='pip install "cupy'):
        restored("convolution", {}, "cuda")


def test_a_cupy_without_a_driver_falls_back_with_a_note(stand_in, monkeypatch):
    def no_driver():
        raise RuntimeError("cudaErrorInsufficientDriver")

    monkeypatch.setitem(standin.runtime._own, "getDeviceCount", no_driver)
    assert "InsufficientDriver" in restored("convolution", {}, "auto").notes[0]


def faults_in_real_cupy(calls, sources):
    python = os.environ.get("SVDEBLUR_CUPY_PYTHON")
    if not python:
        pytest.skip("SVDEBLUR_CUPY_PYTHON does not name a Python that has CuPy and NVRTC")
    command = [python, Path(__file__).with_name("real_cupy.py")]
    work = json.dumps({"calls": list(calls), "sources": sources})
    done = subprocess.run(command, input=work, text=True, stdout=subprocess.PIPE, check=True)
    return done.stdout.splitlines()


def test_every_kernel_compiles_and_every_call_fits_the_real_cupy(stand_in):
    for index in range(len(RUNS)):
        on_stand_in(index)
    assert {blur.kind for blur in BLURS.values()} == set(MODELS)
    assert {f"{kernel.name}_twin" for kernel in KERNELS} <= set(standin.SOURCES.values())
    doubles = {code.replace("float", "double"): name for code, name in standin.SOURCES.items()}
    assert faults_in_real_cupy(standin.CALLS, standin.SOURCES | doubles) == []


def test_that_check_can_fail():
    calls = [("cupy.no_such", 0, ()), ("cupyx.scipy.fft.rfft", 1, ["workers"])]
    calls += [("cupy.ndarray.sum", 1, ["where"])]
    assert len(faults_in_real_cupy(calls, {"__global__ void f() { g(); }": "f"})) == 4


def test_a_real_gpu_agrees_with_the_cpu():
    if obstacle := cuda_obstacle():
        pytest.skip(f"no GPU: {obstacle}")
    for run in RUNS:
        on_gpu, on_cpu = (restored(*run, device).image for device in ("cuda", "cpu"))
        np.testing.assert_allclose(on_gpu, on_cpu, atol=2e-3, err_msg=str(run))


def test_a_gpu_that_fails_its_check_is_passed_over(stand_in, monkeypatch):
    def broken(*args, **options):
        raise RuntimeError("CUFFT_INTERNAL_ERROR")

    monkeypatch.setitem(standin.MODULES["cupyx.scipy.fft"]._own, "irfft", broken)
    monkeypatch.setattr(machines, "_fault", machines._fault.__wrapped__)
    result = restored("convolution", {}, "auto")
    assert result.device.startswith("cpu")
    assert "CUFFT_INTERNAL_ERROR" in result.notes[0]


def test_one_bound_thread_does_all_the_work_of_a_gpu(stand_in):
    image = dask.array.from_array(np.tile(captured(SHAPE)[0], (6, 1, 1)), 1)
    result = sv.restore(image, BLURS["convolution"], device="cuda", max_iter=3)
    standin.THREADS.transforming.clear()
    result.image.compute(num_workers=6)
    assert [*standin.THREADS.transforming] == standin.THREADS.bound
    assert 0 < standin.MEMORY.plans < 0.3 * 2**32


@pytest.mark.parametrize("options", [{}, LEARNED])
def test_workers_choose_their_own_device(stand_in, monkeypatch, options):
    image = dask.array.from_array(captured(SHAPE)[0])
    result = sv.restore(image, BLURS["convolution"], max_iter=3, **options)
    assert result.device == "cuda"
    sent = cloudpickle.dumps(result.image)
    monkeypatch.setitem(sys.modules, "cupy", None)
    expected = sv.restore(image.compute(), BLURS["convolution"], max_iter=3, **options).image
    np.testing.assert_allclose(cloudpickle.loads(sent).compute(), expected, atol=2e-3)
