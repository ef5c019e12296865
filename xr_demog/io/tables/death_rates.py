"""Whether a column called mx holds births, as ecologists use it, or death rates, as demographers do."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

_SCALES = 1, 1000, 100_000  # rates are also given per so many
_CLOSE = 0.05
_MOST = 0.7  # the share of ages that must fit; rounding spoils the last, where few are alive


def meaning(
    mx: NDArray[np.float64], alive: NDArray[np.float64], ages: NDArray[np.float64], *, suggested: bool
) -> Literal["births", "deaths", "unclear"]:
    """Classify mx from the survivorship, both on (..., age). `suggested` means other columns point to deaths.

    A death rate is the deaths d in an age class of width n over the time lived in it, so it lies between
    d / (n l(x)) and d / (n l(x + n)). Births seldom do, and are 0 at ages where some die.
    """
    with np.errstate(all="ignore"):
        now, later, width, rate = alive[..., :-1], alive[..., 1:], np.diff(ages), mx[..., :-1]
        informative = (later > 0) & (now > later) & ~np.isnan(rate)
        low, high = ((now - later) / (width * x) for x in (now, later))
        usual = low, np.log(now / later) / width, 2 * (now - later) / (width * (now + later))
        count = np.count_nonzero(informative)

        def mostly(fits: NDArray[np.bool_]) -> bool:
            return bool(np.count_nonzero(fits & informative) >= _MOST * count > 0)

        for scale in _SCALES:
            close = mostly(np.any([np.abs(rate / (scale * x) - 1) <= _CLOSE for x in usual], axis=0))
            within = mostly((rate >= scale * low * (1 - _CLOSE)) & (rate <= scale * high * (1 + _CLOSE)))
            zero_despite_deaths = bool((informative & (rate == 0) & (low * width > 0.01)).any())
            if not zero_despite_deaths and ((close and (count > 2 or suggested)) or (within and suggested)):
                return "deaths"
            if not zero_despite_deaths and scale == 1 and ((close and count > 1) or (within and count > 2)):
                return "unclear"
    return "unclear" if suggested and not zero_despite_deaths and not (mx[..., 0] == 0).any() else "births"
