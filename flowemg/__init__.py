"""A dataflow framework for real-time surface EMG."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# Python started in a checkout finds this folder first, and must still find the installed nodes.
__path__ = extend_path(__path__, __name__)

if TYPE_CHECKING:
    from ._api import *  # noqa: F403
    from .analysis.sweeps import sweep as sweep
else:

    def __getattr__(name: str) -> Any:
        # On first use, so that `flowemg --help` need not wait for numpy and numba.
        if name == "__version__":
            return import_module("importlib.metadata").version("flowemg")
        if name == "sweep":
            return import_module(".analysis.sweeps", __name__).sweep
        if name == "__all__":
            return [*import_module("._api", __name__).__all__, "sweep"]
        if not name.startswith("_"):
            api = import_module("._api", __name__)
            if name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module 'flowemg' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __getattr__("__all__")
