"""How the built-in simulators compile their innermost code."""

from featcal.core.jit import kernel

# These kernels allocate nothing: their callers pass in every array. That lets numba drop its
# runtime, whose atomic reference counts on each array argument would cost more than the work.
# They check their divisors' ranges beforehand, so division needs no test for zero either.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

hot_loop = kernel(**_OPTIONS)
inlined = kernel(forceinline=True, **_OPTIONS)
