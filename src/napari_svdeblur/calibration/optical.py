"""Blur that varies with depth or across the field, from optics. All lengths are in µm."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..blur import PSFGrid
from ..blur.checks import MAX_MODEL_VALUES, checked_shape
from ..errors import InputError, warn
from ..psf.checks import PerAxis, Shape, by, finite, per_axis, positive
from ..psf.microscope import Microscope
from ..psf.pupil import noll_index

FieldTerm = float | Callable[[float, float], float]


def depth_varying_blur(
    na: float,
    wavelength: float,
    voxel_size: PerAxis,
    planes: int,
    *,
    sample_index: float,
    immersion_index: float | None = None,
    depth: float = 0.0,
    toward_coverslip: bool = False,
    nodes: int = 5,
    shape: Shape = None,
    excitation: float | None = None,
    pinhole: float | None = None,
) -> PSFGrid:
    """The 3D blur of a sample whose refractive index differs from the immersion medium's.

    Spherical aberration grows with depth. The model serves stacks of any width and height.

    Parameters
    ----------
    na, wavelength, voxel_size, sample_index, immersion_index, shape
        As for `psf.widefield`. The Z size is the step of the stage.
    planes
        The number of planes in the stack.
    depth
        Distance in µm from the coverslip to the plane that is nearest to it.
    toward_coverslip
        True if the first plane is the deepest. The PSFs are then mirrored too.
    nodes
        The number of depths at which a PSF is computed.
    excitation, pinhole
        As for `psf.confocal`. Without a pinhole the microscope is widefield.

    Examples
    --------
    >>> blur = depth_varying_blur(1.3, 0.52, (0.25, 0.1, 0.1), 60, sample_index=1.36)
    >>> blur.psfs.shape[:3]
    (5, 1, 1)
    """
    microscope = Microscope.checked(
        na, wavelength, immersion_index, sample_index, excitation, pinhole
    )
    voxel = per_axis("voxel_size", voxel_size, 3)
    z = even_nodes(_count("planes", planes), _count("nodes", nodes))
    travel = voxel[0] * (planes - 1 - z if toward_coverslip else z)
    depths = positive("depth", depth, or_zero=True) + travel / microscope.focal_shift()
    size = _affordable(microscope.shape_for(voxel, shape, depths.max(), {}), len(z))
    psfs = np.array([microscope.psf(voxel, size, each, {}) for each in depths])
    if toward_coverslip:
        psfs = np.pad(psfs, [(0, 0), (0, 1 - size[0] % 2), (0, 0), (0, 0)])[:, ::-1]
    warn(microscope.sampling_notes(voxel))
    return PSFGrid(psfs[:, None, None], (z, [0], [0]), voxel_size=voxel)


def field_varying_blur(
    na: float,
    wavelength: float,
    voxel_size: PerAxis,
    field_shape: Sequence[int],
    *,
    curvature: float = 0.0,
    astigmatism: float = 0.0,
    coma: float = 0.0,
    aberrations: Mapping[int | str, FieldTerm] | None = None,
    grid: int | Sequence[int] = 5,
    shape: Shape = None,
    immersion_index: float | None = None,
    sample_index: float | None = None,
    depth: float = 0.0,
    excitation: float | None = None,
    pinhole: float | None = None,
) -> PSFGrid:
    """The 2D or 3D blur of a lens whose Zernike aberrations change across the field.

    Parameters
    ----------
    na, wavelength, voxel_size, shape, immersion_index, sample_index, depth
        As for `psf.widefield`.
    field_shape
        The image's shape, (y, x) or (z, y, x). The optical axis is in its middle.
    curvature, astigmatism, coma
        RMS size in wavelengths, in the corners, of a centred lens's field aberrations. Defocus and
        astigmatism grow with the square of the distance from the axis, and coma in proportion.
    aberrations
        Further Zernike terms, as for `psf.widefield`. Each is a number, or a function of (y, x),
        the position from the axis in units of half the field's diagonal.
    grid
        The number of PSFs along Y and X.
    excitation, pinhole
        As for `psf.confocal`. Without a pinhole the microscope is widefield.

    Examples
    --------
    >>> tilted = {"defocus": lambda y, x: 0.1 * x}
    >>> blur = field_varying_blur(0.8, 0.52, 0.16, (300, 400), coma=0.1, aberrations=tilted)
    >>> blur.psfs.shape[:2]
    (5, 5)
    """
    microscope = Microscope.checked(
        na, wavelength, immersion_index, sample_index, excitation, pinhole
    )
    field = checked_shape(field_shape, 3 if np.size(field_shape) == 3 else 2, "field shape")
    voxel = per_axis("voxel_size", voxel_size, len(field))
    depth = positive("depth", depth, or_zero=True)
    counts = [_count("grid", count) for count in per_axis("grid", grid, 2)]
    rows, columns = map(even_nodes, field[-2:], counts)
    middle = (np.array(field[-2:]) - 1) / 2
    unit = np.array(voxel[-2:]) / max(np.linalg.norm(middle * voxel[-2:]), 1e-12)
    seidel = (
        finite("curvature", curvature),
        finite("astigmatism", astigmatism),
        finite("coma", coma),
    )
    places = [(np.array([y, x]) - middle) * unit for y in rows for x in columns]
    terms = [_terms_at(y, x, *seidel, aberrations or {}) for y, x in places]
    size = _affordable(max(microscope.shape_for(voxel, shape, depth, t) for t in terms), len(terms))
    psfs = np.array([microscope.psf(voxel, size, depth, each) for each in terms])
    nodes = (np.zeros(1), rows, columns)[-len(field) :]
    warn(microscope.sampling_notes(voxel))
    return PSFGrid(
        psfs.reshape(*map(len, nodes), *size), nodes, voxel_size=voxel, field_shape=field
    )


def _terms_at(
    y: float,
    x: float,
    curvature: float,
    astigmatism: float,
    coma: float,
    others: Mapping[int | str, FieldTerm],
) -> dict[int | str, float]:
    terms: dict[int | str, float] = {
        4: curvature * (y * y + x * x),
        5: astigmatism * 2 * x * y,
        6: astigmatism * (x * x - y * y),
        7: coma * y,
        8: coma * x,
    }
    for term, size in others.items():
        index = noll_index(term)
        value = finite(f"Zernike term {term}", size(y, x) if callable(size) else size)
        terms[index] = terms.get(index, 0.0) + value
    return terms


def _count(name: str, value: float) -> int:
    if positive(name, value) % 1:
        raise InputError(f"{name}={value} is not valid. Give a whole number.")
    return int(value)


def even_nodes(length: int, count: int) -> np.ndarray:
    """Nodes from the first pixel to the last, or one in the middle."""
    count = min(count, length)
    return np.linspace(0, length - 1, count) if count > 1 else np.array([(length - 1) / 2])


def _affordable(size: tuple[int, ...], count: int) -> tuple[int, ...]:
    if count * math.prod(size) > MAX_MODEL_VALUES:
        raise InputError(f"{count} PSFs of {by(size)} pixels are too many. Use fewer or smaller.")
    return size
