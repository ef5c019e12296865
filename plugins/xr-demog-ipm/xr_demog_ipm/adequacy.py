"""Whether a mesh is fine and long enough for a model."""

import warnings

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

import xr_demog as xd

Floats = NDArray[np.float64]

WIDEST = 1.5  # classes, in deviations: the mean of a normal density on the mesh is then right to 0.001 of one
EVICTED = 0.005  # the share of λ, by elasticity, that may pass beyond the limits


def check(*rates: Floats, lower: float, upper: float) -> Floats:
    """Warn of a poor mesh, given survival, births, and the means and deviations of growth and recruits by size."""
    shape = np.broadcast_shapes(*(rate.shape for rate in rates))
    tables = np.array([np.broadcast_to(rate, shape).reshape(-1, shape[-1]) for rate in rates])
    tables = tables[:, np.isfinite(tables).all(axis=(0, 2))]
    if not tables.size:
        return np.zeros(shape[:-1])
    amounts, means, spreads = tables[:2], tables[2:4], tables[4:]
    width = (upper - lower) / shape[-1]
    for name, narrowest in zip(("growth_sd", "recruit_sd"), spreads.min(axis=(1, 2)), strict=True):
        if width > WIDEST * narrowest:
            _warn(
                f"The classes are {width:.3g} wide, and {name} is only {narrowest:.3g}, so sizes stick to the "
                f"midpoints and λ is wrong. Use mesh={int(np.ceil((upper - lower) / narrowest))} or more."
            )

    # What is lost from sizes that nobody reaches does no harm, so the likeliest cells are solved to see.
    lost = ndtr((lower - means) / spreads) + ndtr((means - upper) / spreads)
    cells = np.unique([*lost.mean(axis=2).argmax(axis=1), *(lost * amounts).mean(axis=2).argmax(axis=1)])
    if lost[:, cells].max() > EVICTED:
        sizes = lower + (np.arange(shape[-1])[:, None] + 0.5) * width
        exponent = -0.5 * ((sizes - means[:, cells, None]) / spreads[:, cells, None]) ** 2
        density = np.exp(exponent - exponent.max(axis=2, keepdims=True))
        parts = amounts[:, cells, None] * density / density.sum(axis=2, keepdims=True)
        solved = xd.summary(xd.from_matrices(parts.sum(axis=0), dims="cell"))
        flows = (parts * solved["sensitivity"].to_numpy()).sum(axis=2) * lost[:, cells]
        share = np.nan_to_num(flows.sum(axis=(0, 2)) / solved["lambda_"].to_numpy()).max()
        if share > EVICTED:
            _warn(
                f"Up to {share:.1%} of the population's growth passes beyond the sizes from {lower:g} to {upper:g}, "
                "and is put back inside them, which changes λ. Widen lower= and upper=."
            )
    return np.zeros(shape[:-1])


def _warn(message: str) -> None:
    warnings.warn(message, xd.DemogWarning, stacklevel=3)
