"""One algorithm a file. A new solver is one file and one entry in `SOLVERS`."""

from .base import Solver
from .primal_dual import PRIMAL_DUAL

# solver="auto" takes the first that accepts the problem.
SOLVERS: dict[str, Solver] = {
    PRIMAL_DUAL.name: PRIMAL_DUAL,
}
