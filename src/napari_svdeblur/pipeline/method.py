"""Choosing the solver, and refusing what it cannot do, before any work."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ..backend.device import Device, choose_device
from ..blur import Blur
from ..errors import InputError, unknown_name
from ..solvers import SOLVERS
from ..solvers.base import Request, Solver
from ..terms import FIDELITIES, REGULARIZERS, Fidelity, Regularizer
from .settings import Settings


@dataclass(frozen=True)
class Method:
    """The settings that hold for every channel, with their names looked up."""

    settings: Settings
    solver_name: str
    options: Mapping[str, Any]
    device: Device

    @property
    def solver(self) -> Solver:
        return SOLVERS[self.solver_name]

    @property
    def fidelity(self) -> type[Fidelity]:
        return FIDELITIES[self.settings.noise]

    @property
    def regularizer(self) -> type[Regularizer]:
        return REGULARIZERS[self.settings.regularizer]

    @property
    def tol(self) -> float:
        return self.solver.tol if self.settings.tol is None else self.settings.tol


def choose_method(settings: Settings, blurs: Iterable[Blur]) -> Method:
    requests = [
        Request(blur, settings.noise, settings.regularizer, settings.boundary) for blur in blurs
    ]
    refusals = {
        name: next(filter(None, map(solver.refusal, requests)), None)
        for name, solver in SOLVERS.items()
    }
    able = [name for name, refusal in refusals.items() if refusal is None]
    name = settings.solver
    if name == "auto":
        name = able[0] if able else next(iter(SOLVERS))
    if name not in able:
        remedy = f"These can do it: {', '.join(able)}." if able else "Change those options."
        raise InputError(f"Solver {name!r} {refusals[name]}. {remedy}")
    options = _solver_options(SOLVERS[name], settings.solver_options)
    return Method(settings, name, options, choose_device(settings.device))


def _solver_options(solver: Solver, given: Mapping[str, Any]) -> dict[str, Any]:
    options = {name: option.default for name, option in solver.options.items()}
    for name, value in given.items():
        if not options:
            raise InputError(f"Solver {solver.name!r} has no options. Leave out {name!r}.")
        if name not in options:
            raise unknown_name(f"option of solver {solver.name!r}:", name, options)
        kind = type(options[name])
        if (kind, type(value)) == (float, int):
            value = float(value)
        if type(value) is not kind or not solver.options[name].accepts(value):
            raise InputError(
                f"{name}={value!r} is not valid for solver {solver.name!r}. "
                f"Its default is {options[name]!r}. {solver.options[name].summary}"
            )
        options[name] = value
    return options
