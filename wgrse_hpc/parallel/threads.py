"""The BLAS threads of this rank."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _controller(modules: int) -> ThreadpoolController:
    """Finding the libraries takes as long as a small solve; a new one comes with a new module."""
    return ThreadpoolController()


def blas_threads(count: int) -> AbstractContextManager[object]:
    return _controller(len(sys.modules)).limit(limits=count)


def blas_libraries() -> list[str]:
    pools = _controller(len(sys.modules)).select(user_api="blas").info()
    return sorted({f"{pool['internal_api']} {pool['version']}" for pool in pools})
