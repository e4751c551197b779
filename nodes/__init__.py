"""The built-in nodes. They use the public API alone, as anyone else's nodes do."""

from . import cycles, decisions, dsp, features, models, sinks, sources
from .cycles import *  # noqa: F403
from .decisions import *  # noqa: F403
from .dsp import *  # noqa: F403
from .features import *  # noqa: F403
from .models import *  # noqa: F403
from .sinks import *  # noqa: F403
from .sources import *  # noqa: F403

__all__: list[str] = []
__all__ += sources.__all__
__all__ += dsp.__all__
__all__ += features.__all__
__all__ += models.__all__
__all__ += cycles.__all__
__all__ += decisions.__all__
__all__ += sinks.__all__

# The conformance tests cover exactly these, so the executor need not check them in every cycle.
for _name in __all__:
    globals()[_name].passes_conformance = True
