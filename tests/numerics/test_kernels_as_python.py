"""Kernels that use vectors, pointers and compiled helpers also run as plain Python."""

import numpy as np

from tests.support import close, lapack
from xr_demog.numerics.eigen import perron, perron_block
from xr_demog.numerics.individuals import lifetime_sums
from xr_demog.numerics.jit import decorators, interpreter


def interpret(monkeypatch, module):
    """Let the interpreter stand in for each kernel of a module that it can, and list those that are then called."""
    called = []

    def stand_in(kernel):
        def call(*arguments):
            called.append(kernel)
            with np.errstate(all="ignore"):
                return interpreter.interpreted(kernel.py_func)(*arguments)

        return call

    for name, kernel in list(vars(module).items()):
        if isinstance(kernel, decorators._Interpretable):
            monkeypatch.setattr(module, name, stand_in(kernel))
    return called


def test_lifetime_sums_as_python_are_those_of_the_inverse(monkeypatch):
    u, called = np.random.default_rng(0).random((35, 3, 3)) / 3, interpret(monkeypatch, lifetime_sums)
    close(lifetime_sums.fundamental(u), np.linalg.inv(np.eye(3) - u), rtol=1e-13)
    assert len(called) == 1


def test_perron_roots_and_vectors_as_python_are_those_of_lapack(monkeypatch):
    a, called = np.random.default_rng(0).random((5, 4, 4)), interpret(monkeypatch, perron_block)
    a[1, :2, 2:] = 0
    found = perron.solve(a)
    assert called
    for cell, matrix in enumerate(a):
        close(np.hstack([part[cell] for part in found]), np.hstack(lapack(matrix)), rtol=1e-12, atol=1e-14)
