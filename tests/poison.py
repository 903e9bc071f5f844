"""Fill the package's uninitialised arrays with values that no test could pass with."""

import importlib
import pkgutil
import types

import numpy as np

import dowhy_amw


def _poisoned(allocate):
    def allocate_poisoned(*arguments, **named):
        array = allocate(*arguments, **named)
        if array.dtype.kind in "iu":
            array.fill(np.iinfo(array.dtype).max)
        else:
            array.fill(np.nan)
        return array

    return allocate_poisoned


def poison_empty_arrays():
    """Give each of the package's modules a NumPy of its own. Other libraries keep the real one."""
    stand_in = types.ModuleType("numpy")
    vars(stand_in).update(vars(np))
    stand_in.empty = _poisoned(np.empty)
    stand_in.empty_like = _poisoned(np.empty_like)
    for found in pkgutil.walk_packages(dowhy_amw.__path__, "dowhy_amw."):
        module = importlib.import_module(found.name)
        if getattr(module, "np", None) is np:
            module.np = stand_in
