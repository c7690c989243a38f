"""The methods that a channel may get, and refusing what no solver can do, before any work."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..backend.device import Device
from ..blur import Blur
from ..blur.view import Reach
from ..errors import InputError, unknown_name
from ..solvers import SOLVERS
from ..solvers.base import Request, Solver
from ..terms import FIDELITIES, REGULARIZERS, Fidelity, Prior
from ..terms.priors.base import Refiner
from .settings import Settings

#: What "auto" chooses between: the first for fluorescence, the second for a photograph.
AUTO_NOISE = ("camera", "gaussian")
AUTO_REGULARIZER = ("root-hessian", "tv")


@dataclass(frozen=True)
class Method:
    """One way to restore a channel. Its settings name a noise model, a regulariser and a solver."""

    settings: Settings
    options: Mapping[str, Any]
    device: Device
    solver: Solver
    #: The method whose result this one refines.
    start: "Method | None" = None

    @property
    def fidelity(self) -> type[Fidelity]:
        return FIDELITIES[str(self.settings.noise)]

    @property
    def regularizer(self) -> type[Prior]:
        return REGULARIZERS[str(self.settings.regularizer)]

    def tol_under(self, blur: Blur) -> float:
        usual = self.solver.thin_tol if self.thin_reach(blur) else self.solver.tol
        return usual if self.settings.tol is None else self.settings.tol

    def thin_reach(self, blur: Blur) -> Reach | None:
        """The thin margin that its surroundings have, if they do."""
        thin = self.solver.thin and self.settings.boundary == "unknown"
        return blur._thin_reach if thin else None

    def solved_by(self, solver: Solver) -> "Method":
        return Method(
            self.settings.model_copy(update={"solver": solver.name}), {}, self.device, solver
        )


def possible_methods(settings: Settings, blur: Blur, device: Device) -> tuple[Method, ...]:
    """For one channel's settings: each choice that "auto" leaves open and a solver can take."""
    noises = AUTO_NOISE if settings.noise == "auto" else (settings.noise,)
    priors = AUTO_REGULARIZER if settings.regularizer == "auto" else (settings.regularizer,)
    methods, errors = [], []
    for prior, noise in itertools.product(priors, noises):
        request = Request(blur, str(noise), str(prior), settings.boundary)
        try:
            name = _solver_name(settings.solver, request)
            options = _solver_options(SOLVERS[name], settings.solver_options)
        except InputError as error:
            errors.append(error)
            continue
        named = settings.model_copy(update={"noise": noise, "regularizer": prior, "solver": name})
        starts = _starts(named, blur, device) if issubclass(request.prior, Refiner) else (None,)
        methods += [Method(named, options, device, SOLVERS[name], start) for start in starts]
    if not methods:
        raise errors[-1]
    return tuple(methods)


def _starts(settings: Settings, blur: Blur, device: Device) -> tuple[Method, ...]:
    """What the default may choose under this noise. It takes TV under Gaussian noise only."""
    prior = "auto" if settings.noise == AUTO_NOISE[1] else AUTO_REGULARIZER[0]
    default = {"regularizer": prior, "solver": "auto", "solver_options": {}}
    return possible_methods(settings.model_copy(update=default), blur, device)


def best_method(methods: Sequence[Method], emits_light: bool, photon_noise: bool) -> Method:
    """The one that suits the specimen, and then the noise."""
    prior = AUTO_REGULARIZER[not emits_light]
    suited = [method for method in methods if method.settings.regularizer == prior] or methods
    # What rises with the level in a photograph is mostly leftover detail.
    photograph = len(suited) < len(methods) and not emits_light
    noise = AUTO_NOISE[photograph or not photon_noise]
    return next((method for method in suited if method.settings.noise == noise), suited[0])


def _solver_name(name: str, request: Request) -> str:
    refusals = {key: solver.objection(request) for key, solver in SOLVERS.items()}
    able = [key for key, refusal in refusals.items() if refusal is None]
    if name == "auto":
        fitting = (key for key, it in SOLVERS.items() if issubclass(request.prior, it.priors))
        name = able[0] if able else next(fitting, next(iter(SOLVERS)))
    if name not in able:
        remedy = f"These can do it: {', '.join(able)}." if able else "Change those options."
        cause = f"Solver {name!r} {refusals[name]}"
        raise InputError(cause if cause.endswith(".") else f"{cause}. {remedy}")
    return name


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
