"""The structure of a life cycle, which says why a result is NaN or inf."""

from typing import Any

import numpy as np
import xarray as xr

from xr_demog.model.apply import Output, apply
from xr_demog.model.find import Data, Field, Matrices, Model
from xr_demog.model.names import ENTRY, STAGE
from xr_demog.model.projection_matrix import mismatch, projection_matrix
from xr_demog.numerics import Floats


def diagnose(obj: Data, *, progress: bool = False) -> xr.Dataset:
    """The structure of each cell's life cycle, which says why a result is NaN or inf.

    Returns
    -------
    xarray.Dataset
        On the batch dims. In a missing cell, all but ``missing`` are False or 0.

        - ``missing``: A has a NaN that no absent stage accounts for.
        - ``n_stages``: the stages present.
        - ``irreducible``: every stage leads to every other.
        - ``period``: the greatest common divisor of the loop lengths in the dominant class; 0 if there
          is no loop. If classes tie, the least common multiple of their periods.
        - ``primitive``: irreducible, with period 1.
        - ``simple_root``: λ > 0 and no two classes share it, so that w, v and the sensitivities exist.
        - ``ergodic``: a simple root and v > 0 throughout, so that every start ends up growing by λ.
        - ``leslie``: entries only in the top row, on the subdiagonal and in the last corner.

        If the model has ``U``, also:

        - ``survival_above_one``: a column of U sums to more than 1 + 2e-7, which allows for float32.
        - ``immortal``: the spectral radius of U is 1 or more (to 1e-12), so some lifetimes are inf.
        - ``parts_mismatch``: A is given too, and differs from U + F + C by more than 1e-6.

    References
    ----------
    Stott, Townley, Carslake and Hodgson (2010), Methods in Ecology and Evolution 1: 242.

    Examples
    --------
    >>> found = xd.examples.killer_whale().demog.diagnose()  # old females leave no descendants
    >>> bool(found.irreducible), bool(found.simple_root)
    (False, True)
    """
    from xr_demog.numerics.eigen import spectrum
    from xr_demog.numerics.individuals import lifetime_sums

    model = Model(obj, progress)
    matrices = Matrices(model.summands)
    outputs = [
        Output("missing", "the matrix is unknown", fill=True),
        Output("n_stages", "number of stages present", fill=np.int64(0)),
        Output("irreducible", "every stage leads to every other", fill=False),
        Output("primitive", "irreducible and not periodic", fill=False),
        Output("period", "greatest common divisor of the loop lengths", fill=np.int64(0)),
        Output("ergodic", "every start ends up growing by lambda", fill=False),
        Output("simple_root", "the stable stage and reproductive value exist", fill=False),
        Output("leslie", "the stages are age classes", fill=False),
    ]
    result = apply(model, lambda a: (False, a.shape[1], *spectrum.structure(a)), [matrices], outputs)
    if "U" not in model.variables:
        return result

    def survival(u: Floats) -> tuple[Any, Any]:
        return lifetime_sums.above_one(u).any(axis=1), np.isinf(lifetime_sums.expectancy(u)).any(axis=1)

    outputs = [
        Output("survival_above_one", "a column of U sums to more than 1", fill=False),
        Output("immortal", "some stage lives for ever", fill=False),
    ]
    result.update(apply(model, survival, [model.survival], outputs))
    outputs = [Output("parts_mismatch", "U, F and C do not add up to A", fill=False)]
    if "A" in model.variables and model.has_split:
        result.update(apply(model, mismatch, [Field(m, ENTRY) for m in model.variables.values()], outputs))
    else:
        result["parts_mismatch"] = (
            xr.zeros_like(result["missing"]).assign_attrs(long_name=outputs[0].long_name).variable
        )
    return result


def classes(obj: Data, *, progress: bool = False) -> xr.Dataset:
    """The classes of the life cycle: the groups of stages that all lead to one another.

    An irreducible matrix has one. The eigenvalues of a reducible one are those of its classes together, so
    these say which part of the life cycle sets λ (Caswell 2001, Matrix Population Models, section 4.5).

    Returns
    -------
    xarray.Dataset
        Pure numbers and flags by ``stage``. In a missing cell or an absent stage they are NaN and False.

        - ``class_``: the number of the stage's class. Classes are counted from 0, in the order of their first stages.
        - ``lambda_``: the λ of the class's own block of A, the factor by which it would grow on its
          own. It is 0 for a stage that lies on no loop.
        - ``dominant``: that is the λ of the whole matrix (to 1e-12). If several classes are dominant,
          `stable_stage` is NaN.
        - ``absorbing``: no entry leads out of the class, by survival or by birth.

    Examples
    --------
    >>> import xr_demog as xd
    >>> found = xd.examples.killer_whale().demog.classes()
    >>> found.class_.values, found.lambda_.round(3).values
    (array([0., 0., 0., 1.]), array([1.025, 1.025, 1.025, 0.98 ]))
    """
    from xr_demog.numerics.eigen import class_roots

    model = Model(obj, progress)
    outputs = [
        Output("class_", "number of the stage's class", (STAGE,)),
        Output("lambda_", "growth factor of the class on its own", (STAGE,)),
        Output("dominant", "the class has the lambda of the whole matrix", (STAGE,), fill=False),
        Output("absorbing", "nothing leaves the class", (STAGE,), fill=False),
    ]
    return apply(model, class_roots.by_stage, [projection_matrix(model)], outputs)
