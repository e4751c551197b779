"""The decorator that compiles a node's arithmetic."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _Cache(FunctionCache):  # type: ignore[misc]
    """What numba's `cache=True` installs, but a full disk or a damaged file only costs time."""

    def load_overload(self, *key: Any) -> Any:
        return self._tried(super().load_overload, *key)

    def save_overload(self, *entry: Any) -> None:
        self._tried(super().save_overload, *entry)

    def _tried(self, access: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return access(*arguments)
        except Exception:
            with suppress(OSError):  # the index may name code that is missing, or out of date
                Path(self._cache_file._index_path).unlink()
            return None


def kernel(*, reorder: bool = False) -> Callable[[Function], Function]:
    """Compile a function of arrays with numba on its first call, and cache the result on disk.

    Have it fill an array from `np.empty`: handing a new array back to Python costs far more.
    `reorder` lets sums be added up in any order, which vectorises dot products.
    """
    # Full fastmath would assume that there is no NaN, and so break the checks for it.
    options = {"fastmath": {"contract", "reassoc"} if reorder else {"contract"}}

    def compile_lazily(function: Function) -> Function:
        compiled = numba.njit(function, error_model="numpy", **options)
        with suppress(RuntimeError):  # no folder is writable: compile in each process instead
            compiled._cache = _Cache(function)
        return cast(Function, compiled)

    return compile_lazily
