"""The decorator that compiles a node's arithmetic."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import CodeType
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

    def _index_key(self, *key: Any) -> Any:
        # numba notices a change only in the kernel's own file, and would go on using old code.
        return super()._index_key(*key), _compiled_in(self._py_func)

    def _tried(self, access: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return access(*arguments)
        except Exception:
            with suppress(OSError):  # the index may name code that is missing, or out of date
                Path(self._cache_file._index_path).unlink()
            return None


def _literals(code: CodeType) -> list[object]:
    """The names and constants in some code. Those of nested code would print with an address."""
    return [*code.co_names, *(c for c in code.co_consts if not isinstance(c, CodeType))]


def _compiled_in(function: Any) -> str:
    """A digest of the constants and the other kernels that become part of this one's code."""
    digest, seen, waiting = hashlib.sha256(), set(), [function]
    while waiting:
        function = waiting.pop()
        if function in seen:
            continue
        seen.add(function)
        digest.update(function.__code__.co_code + repr(_literals(function.__code__)).encode())
        for name in function.__code__.co_names:
            used = function.__globals__.get(name)
            if isinstance(used, int | float | tuple):
                digest.update(repr(used).encode())
            elif hasattr(used, "py_func"):
                waiting.append(used.py_func)
    return digest.hexdigest()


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
