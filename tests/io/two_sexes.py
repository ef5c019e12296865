"""Synthetic life tables for two sexes."""

import numpy as np
import pandas as pd

QM = np.array([0.3, 0.1, 0.05, 0.08, 0.12, 0.2, 0.25, 0.4, 0.6, 1])
QF = np.array([0.2, 0.07, 0.04, 0.05, 0.1, 0.15, 0.3, 0.35, 0.5, 1])
LM, LF = (np.cumprod([1, *(1 - q[:-1])]) for q in (QM, QF))
MX = np.array([0, 0, 0.5, 1.25, 1.5, 1.5, 1, 0.75, 0.25, 0])
AGES = np.arange(10)

AT_RISK, DEATHS = np.array([900, 3100, 4200, 2800.5]), np.array([45, 12, 7, 90])
SURVIVORS = np.exp(-np.cumsum([0, *(DEATHS / AT_RISK)[:3] * [1, 4, 5]]))


def table(columns, **options):
    return pd.DataFrame(columns).to_csv(**{"index": False} | options)


def indicators(labels):
    columns = {"what": np.repeat(labels, 20), "year": np.tile(np.repeat([2001, 2002], 10), 2), "age": [*AGES] * 4}
    return table(columns | {"value": [*QM, *QF, *LM, *LF]})
