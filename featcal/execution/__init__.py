"""Running one function over many items: here, on threads, in processes or on Dask."""

from featcal.execution.choice import make_executor
from featcal.execution.protocol import Executor, Failure

__all__ = ["Executor", "Failure", "make_executor"]
