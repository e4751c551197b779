"""Shows graphs and their results: `reports` as files, and the `live` page."""

from ..drawing.graph import graph_mermaid, graph_svg, save_graph
from .live.viewer import Viewer
from .reports.analysis import save_analysis
from .reports.evaluation import save_evaluation
from .reports.profile import save_profile
from .reports.recording import save_recording
from .reports.sweep import save_sweep

__all__ = [
    "Viewer",
    "graph_mermaid",
    "graph_svg",
    "save_analysis",
    "save_evaluation",
    "save_graph",
    "save_profile",
    "save_recording",
    "save_sweep",
]
