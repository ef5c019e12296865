"""The vital rates within any matrix, and how much λ owes to each kind. No constructor is needed."""

from typing import Literal

import numpy as np
import xarray as xr

from xr_demog.model.apply import Output, apply, apply_one
from xr_demog.model.errors import check_choice
from xr_demog.model.find import Data, Matrices, Model
from xr_demog.model.names import STAGE
from xr_demog.numerics import Floats

Kind = Literal["transition", "vital_rate"]

PROCESS = "process"
PROCESSES = {
    "transition": ["stasis", "retrogression", "progression", "fecundity", "clonality"],
    "vital_rate": ["survival", "growth", "shrinkage", "fecundity", "clonality"],
}


def vital_rates(obj: Data, *, progress: bool = False) -> xr.Dataset:
    """Survival, and what the survivors do, for each ``stage`` (Franco and Silvertown 2004, Ecology 85: 531).

    Growth means a move to any later stage in the stage order, and shrinkage to any earlier one. If a dormant
    stage stands last, entering it therefore counts as growth; reorder the stages to change that.

    Returns
    -------
    xarray.Dataset
        Pure numbers, for one step.

        - ``survival``: σⱼ = Σᵢ uᵢⱼ, the column sums of U.
        - ``growth``, ``stasis``, ``shrinkage``: the shares of σⱼ below, on and above the diagonal. They sum to
          1, and are NaN where nobody survives.
        - ``fecundity``, ``clonality``, if the model has reproduction: the column sums of F and of C, divided by
          σⱼ, so offspring for each survivor. Where nobody survives, they are the sums themselves. In a model
          with only one of F and C, the other is 0.

    Examples
    --------
    >>> import xr_demog as xd
    >>> rates = xd.examples.killer_whale().demog.vital_rates()
    >>> rates.survival.round(3).values, rates.growth.round(3).values
    (array([0.978, 0.985, 0.999, 0.98 ]), array([1.   , 0.075, 0.045, 0.   ]))
    """
    from xr_demog.numerics.individuals import processes

    model = Model(obj, progress)
    outputs = [
        Output("survival", "probability of surviving a step", (STAGE,)),
        Output("growth", "share of survivors that move to a later stage", (STAGE,)),
        Output("stasis", "share of survivors that stay in the stage", (STAGE,)),
        Output("shrinkage", "share of survivors that move to an earlier stage", (STAGE,)),
    ]
    result = apply(model, processes.fates, [model.survival], outputs)
    if not model.has_split:
        return result
    for part, name, kind in ("F", "fecundity", "sexual"), ("C", "clonality", "clonal"):
        output = [Output(name, f"{kind} offspring for each survivor", (STAGE,))]
        if part in model.variables:
            births = Matrices({part: model.variables[part]})
            result.update(apply(model, processes.per_survivor, [model.survival, births], output))
        else:
            result.update(apply(model, lambda u: np.zeros(u.shape[:2]), [model.survival], output))
    return result


def process_elasticity(obj: Data, *, kind: Kind = "transition", progress: bool = False) -> xr.DataArray:
    """The elasticity of λ to five kinds of process, on the dim ``process``, to compare unlike life cycles.

    They are pure numbers, from the sensitivities s and the λ of U + F + C, and NaN where `stable_stage` is.
    The stage order says what is forward and what is back, as for `vital_rates`.

    Parameters
    ----------
    kind
        ``"transition"``: Σ sᵢⱼ xᵢⱼ / λ over the entries x of U on the diagonal (``stasis``), above it
        (``retrogression``) and below it (``progression``), of F (``fecundity``) and of C (``clonality``). They
        sum to 1 (Silvertown, Franco, Pisanty and Mendoza 1993, Journal of Ecology 81: 465).

        ``"vital_rate"``: to the rates of `vital_rates` (Franco and Silvertown 2004, Ecology 85: 531).
        ``survival`` scales the whole column of each stage that has survivors, births included. ``growth`` and
        ``shrinkage`` come at the cost of stasis: Σ (sᵢⱼ − sⱼⱼ) uᵢⱼ / λ below or above the diagonal, which
        may be negative. A stage whose survivors all have one fate, such as an age class, adds nothing to these
        two. ``fecundity`` and ``clonality`` are as above. These five do not sum to 1.

    Examples
    --------
    >>> import xr_demog as xd
    >>> found = xd.examples.killer_whale().demog.process_elasticity()
    >>> found.sel(process=["stasis", "progression", "fecundity"]).round(3).values
    array([0.875, 0.083, 0.042])
    """
    from xr_demog.numerics.individuals import processes

    check_choice("kind", kind, PROCESSES)
    model = Model(obj, progress)
    names = list(model.parts.parts)

    def kernel(*arrays: Floats) -> Floats:
        parts, none = dict(zip(names, arrays, strict=True)), np.zeros_like(arrays[0])
        return processes.elasticities(parts["U"], parts.get("F", none), parts.get("C", none), kind)

    inputs = [Matrices({name: model.variables[name]}) for name in names]
    output = Output("process_elasticity", f"elasticity of lambda to each kind of {kind.replace('_', ' ')}", (PROCESS,))
    return apply_one(model, kernel, inputs, output, coords={PROCESS: PROCESSES[kind]})
