"""Pictures, on matplotlib. ``ds.demog.plot.matrix()`` is ``xd.plot.matrix(ds)``.

Each draws one population on ``ax`` (by default a new figure) and returns the Axes, or draws a panel for each
label along ``col`` and ``row`` (wrapped at ``col_wrap``) and returns xarray's FacetGrid. ``triangle`` shows
any number of matrices in a panel, and ``viability`` returns two Axes. A model from COMPADRE or COMADRE is drawn with
its authors' names for the stages.
"""

from xr_demog.plot.charts import spectrum, stages
from xr_demog.plot.heat_maps import ltre, matrix
from xr_demog.plot.life_cycles import life_cycle
from xr_demog.plot.time_series import extinction, projection, viability
from xr_demog.plot.triangles import triangle

__all__ = ["extinction", "life_cycle", "ltre", "matrix", "projection", "spectrum", "stages", "triangle", "viability"]
