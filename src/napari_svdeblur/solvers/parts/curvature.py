"""The inverse Hessian that the last few steps imply, in two passes over memory.

Nocedal's two loops work on coefficients here, as in Chen, Wang and Zhou, "Large-scale L-BFGS using
MapReduce", NIPS (2014). No gradient is kept: its products with what is kept are enough.
"""

from collections.abc import Callable

import numpy as np

from ...backend.arrays import Array, namespace
from ...backend.sums import combine, dots

MEMORY = 3


class Curvature:
    """Its rows hold the last steps, and then the last gradients under the preconditioner P⁻¹.

    Show it a gradient with `slope`, `learn` from that, and take the `descent`.
    """

    def __init__(self, x: Array, precondition: Callable[[Array, Array], float]) -> None:
        """`precondition(g, out)` writes P⁻¹g, returns ⟨g, P⁻¹g⟩, and may overwrite g."""
        self._precondition = precondition
        self._rows = namespace(x).empty((2 * MEMORY + 1, *x.shape), x.dtype)
        self._unit = np.eye(len(self._rows))
        #: The product of each row with the gradient that another row was made from.
        self._table = np.zeros_like(self._unit)
        #: By its number, a step and the gradient's change over it, as coefficients of the rows.
        self._pairs: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._count, self._scale = 0, 0.5

    @property
    def spare(self) -> Array:
        """An image that is free until the next `learn`."""
        return self._rows[_gradient_row(self._count)]

    def slope(self, gradient: Array) -> float:
        """Of this gradient along the last descent."""
        recent = range(max(self._count - MEMORY, 0), self._count)
        live = [row(k) for k in recent for row in (_step_row, _gradient_row)]
        products = self._table[:, _gradient_row(self._count)]
        products[live] = dots(self._rows, live, gradient)
        return float(products[_step_row(self._count - 1)])

    def learn(self, gradient: Array, length: float) -> None:
        """From the gradient last shown, so far along the descent. It is overwritten."""
        k, table, new = self._count, self._table, _gradient_row(self._count)
        table[new, new] = self._precondition(gradient, self._rows[new])
        table[new] = table[:, new]
        step = length * self._unit[_step_row(k - 1)]
        change = self._unit[new] - self._unit[_gradient_row(k - 1)]
        if k and (bend := step @ table @ change) > 0 and (size := change @ table @ change) > 0:
            self._pairs[k - 1], self._scale = (step, change), bend / size

    def descent(self) -> tuple[Array, float]:
        """The next step, which lasts until the one after, and the slope along it."""
        k, table, newest = self._count, self._table, _gradient_row(self._count)
        q, shares = -self._unit[newest], []
        for step, change in reversed(self._pairs.values()):
            shares.append(step @ table @ q / (step @ table @ change))
            q = q - shares[-1] * change
        q = self._scale * q
        for step, change in self._pairs.values():
            q = q + (shares.pop() - q @ table @ change / (step @ table @ change)) * step
        slope = table[_step_row(k), newest] = float(q @ table[:, newest])
        combine(self._rows, q, _step_row(k))
        self._pairs.pop(k - MEMORY, None)
        self._count += 1
        return self._rows[_step_row(k)], slope


def _step_row(number: int) -> int:
    return number % MEMORY


def _gradient_row(number: int) -> int:
    return MEMORY + number % (MEMORY + 1)
