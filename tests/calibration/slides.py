"""Bead images drawn from the formula of a Gaussian, independently of the package."""

import numpy as np


def draw(shape, places, sigma=1.5, flux=20_000.0):
    """`sigma` may be a function of position, and `flux` a list."""
    image, axes = np.zeros(shape), [np.arange(n) for n in shape]
    for place, light in zip(places, np.broadcast_to(flux, len(places)), strict=True):
        sigmas = np.broadcast_to(sigma(place) if callable(sigma) else sigma, len(shape))
        spot = light
        for u, at, s in zip(np.ix_(*axes), place, sigmas, strict=True):
            spot = spot * np.exp(-0.5 * ((u - at) / s) ** 2) / (s * np.sqrt(2 * np.pi))
        image += spot
    return image


def lattice(shape, step, rng):
    """Well separated places, each a little off a regular grid."""
    places = np.stack(np.meshgrid(*(np.arange(step / 2, n - step / 3, step) for n in shape)), -1)
    return places.reshape(-1, len(shape)) + rng.uniform(-2, 2, (places[..., 0].size, len(shape)))


def photograph(light, rng):
    return (rng.poisson(light + 10) + 100).astype(np.uint16)


def flawed_slide(rng):
    """Good beads and one of each fault: the image, and the verdict due at each faulty place."""
    good = lattice((120, 200), 30, rng)
    faults = {
        (150, 20): "clump",
        (150, 50): "close neighbour",
        (150, 57): "close neighbour",
        (150, 90): "saturated",
        (150, 120): "dim",
        (150, 150): "clump",
        (150, 198): "cut off",
    }
    flux = [2e4, 2e4, 2e4, 3e5, 2e3, 4e4, 2e4, 2e4]
    light = draw((180, 200), good) + draw((180, 200), [*faults, (152, 22)], flux=flux)
    return np.minimum(photograph(light, rng), 4095), faults
