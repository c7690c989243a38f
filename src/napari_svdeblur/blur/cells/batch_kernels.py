"""The pointwise steps between the FFTs of a batch of cells, as three pairs of adjoints.

Images have three axes here. Complex arrays come as real ones, with the parts interleaved.
"""

from ...backend.arrays import Array
from ...backend.kernel import kernel


@kernel("""
    const I z = starts(i0, 0) + i2, y = starts(i0, 1) + i3, x = starts(i0, 2) + i4;
    const bool inside = z >= 0 && z < image_n0 && y >= 0 && y < image_n1
        && x >= 0 && x < image_n2 && i4 < windows_n2;
    cells(i0, i1, i2, i3, i4) = inside ? windows(i0, i1, i4) * image(z, y, x) : (T)0;
""")
def cut(start: int, stop: int, cells: Array, image: Array, starts: Array, windows: Array) -> None:
    """Copy out each cell under each of its windows along x, with zeros beyond the image."""
    _, corners, depth, height, _ = cells.shape
    for row in range(start, stop):
        cell, z = divmod(row, depth)
        z0, y0, x0 = starts[cell, 0], starts[cell, 1], starts[cell, 2]
        low = max(0, -x0)
        high = max(low, min(windows.shape[2], image.shape[2] - x0))
        for y in range(height):
            inside = 0 <= z0 + z < image.shape[0] and 0 <= y0 + y < image.shape[1]
            for corner in range(corners):
                line = cells[cell, corner, z, y]
                if not inside:
                    line[:] = 0
                    continue
                line[:low] = 0
                line[high:] = 0
                target, window = line[low:high], windows[cell, corner, low:high]
                source = image[z0 + z, y0 + y, x0 + low : x0 + high]
                for x in range(high - low):
                    target[x] = window[x] * source[x]


@kernel("""
    const I z = starts(i0, 0) + i2, y = starts(i0, 1) + i3, x = starts(i0, 2) + i4;
    if (z >= 0 && z < image_n0 && y >= first && y < last && x >= 0 && x < image_n2
        && i4 < windows_n2)
        atomicAdd(&image(z, y, x), windows(i0, i1, i4) * cells(i0, i1, i2, i3, i4));
""")
def paste(
    start: int,
    stop: int,
    cells: Array,
    image: Array,
    starts: Array,
    windows: Array,
    first: int,
    last: int,
) -> None:
    """The adjoint of `cut`, added to rows `first` to `last` of the image's planes."""
    count, corners, depth, height, _ = cells.shape
    for cell in range(count):
        z0, y0, x0 = starts[cell, 0], starts[cell, 1], starts[cell, 2]
        low = max(0, -x0)
        high = max(low, min(windows.shape[2], image.shape[2] - x0))
        for z in range(max(0, -z0), min(depth, image.shape[0] - z0)):
            for y in range(max(0, first - y0), min(height, last - y0)):
                target = image[z0 + z, y0 + y, x0 + low : x0 + high]
                for corner in range(corners):
                    window = windows[cell, corner, low:high]
                    source = cells[cell, corner, z, y, low:high]
                    for x in range(high - low):
                        target[x] += window[x] * source[x]


@kernel("""
    wide(i0, i1, i2, i3, i4) = i3 < narrow_n2 ? windows(i0, i1, i3) * narrow(i0, i2, i3, i4) : (T)0;
""")
def weigh(start: int, stop: int, wide: Array, narrow: Array, windows: Array) -> None:
    """Apply each window along one axis, and pad that axis with zeros."""
    _, corners, lines, _, width = wide.shape
    length = narrow.shape[2]
    for row in range(start, stop):
        cell, line = divmod(row, lines)
        for corner in range(corners):
            wide[cell, corner, line, length:] = 0
            for k in range(length):
                target, source = wide[cell, corner, line, k], narrow[cell, line, k]
                weight = windows[cell, corner, k]
                for x in range(width):
                    target[x] = weight * source[x]


@kernel("""
    T total = 0;
    for (I corner = 0; corner < wide_n1; ++corner)
        total += windows(i0, corner, i2) * wide(i0, corner, i1, i2, i3);
    narrow(i0, i1, i2, i3) = total;
""")
def merge(start: int, stop: int, narrow: Array, wide: Array, windows: Array) -> None:
    """The adjoint of `weigh`."""
    _, lines, length, width = narrow.shape
    last = wide.shape[1] - 1
    for row in range(start, stop):
        cell, line = divmod(row, lines)
        for k in range(length):
            target = narrow[cell, line, k]
            near, far = wide[cell, 0, line, k], wide[cell, last, line, k]
            a, b = windows[cell, 0, k], windows[cell, last, k] * narrow.dtype.type(last)
            for x in range(width):
                target[x] = a * near[x] + b * far[x]


@kernel("""
    const I re = i2 & ~(I)1, im = re + 1;
    T total = 0;
    for (I corner = 0; corner < parts_n1; ++corner) {
        const I node = nodes(i0, corner);
        const T a = spectra(node, i1, re), b = spectra(node, i1, im);
        const T c = parts(i0, corner, i1, re), d = parts(i0, corner, i1, im);
        total += i2 == re ? a * c - b * d : a * d + b * c;
    }
    out(i0, i1, i2) = total;
""")
def mix(start: int, stop: int, out: Array, parts: Array, spectra: Array, nodes: Array) -> None:
    """Sum each cell's parts, each times its node's spectrum."""
    _, lines, width = out.shape
    for row in range(start, stop):
        cell, line = divmod(row, lines)
        target = out[cell, line]
        target[:] = 0
        for corner in range(parts.shape[1]):
            h, part = spectra[nodes[cell, corner], line], parts[cell, corner, line]
            for k in range(width // 2):
                a, b, c, d = h[2 * k], h[2 * k + 1], part[2 * k], part[2 * k + 1]
                target[2 * k] += a * c - b * d
                target[2 * k + 1] += a * d + b * c


@kernel("""
    const I re = i3 & ~(I)1, im = re + 1, node = nodes(i0, i1);
    const T a = spectra(node, i2, re), b = spectra(node, i2, im);
    const T c = whole(i0, i2, re), d = whole(i0, i2, im);
    parts(i0, i1, i2, i3) = i3 == re ? a * c + b * d : a * d - b * c;
""")
def unmix(start: int, stop: int, parts: Array, whole: Array, spectra: Array, nodes: Array) -> None:
    """The adjoint of `mix`."""
    _, corners, lines, width = parts.shape
    for row in range(start, stop):
        cell, line = divmod(row, lines)
        source = whole[cell, line]
        for corner in range(corners):
            h, part = spectra[nodes[cell, corner], line], parts[cell, corner, line]
            for k in range(width // 2):
                a, b, c, d = h[2 * k], h[2 * k + 1], source[2 * k], source[2 * k + 1]
                part[2 * k] = a * c + b * d
                part[2 * k + 1] = a * d - b * c
