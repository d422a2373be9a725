"""How featcal compiles its kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit`, releasing the GIL and cached on disk wherever something is writable.

    Kernels are serial: numba's own thread pools clash with torch's OpenMP and with fork.
    numba's cache watches only a kernel's own file, so after editing a kernel that another file
    calls, run `make clean`.
    """

    def compile_lazily(target: Function) -> Function:
        try:
            return cast(Function, numba.njit(nogil=True, cache=True, **options)(target))
        except RuntimeError:  # neither the package nor the user's cache folder is writable
            return cast(Function, numba.njit(nogil=True, **options)(target))

    return compile_lazily if function is None else compile_lazily(function)
