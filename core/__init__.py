"""The numerical methods of BSS, on numpy and scipy alone.

The names in ``__all__`` are the public API and keep working in later releases. The submodules
are not. Every function raises :class:`InputError` for data or arguments that it cannot use.

Each name is imported on first use, so that QGIS starts without waiting for scipy, or without it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import Cancelled, InputError

__version__ = "1.2.0"

if TYPE_CHECKING:
    from .auto.fitting import fit_auto as fit_auto
    from .batch import fit_many as fit_many
    from .batch import map_many as map_many
    from .design.planning import extend_network as extend_network
    from .design.planning import plan_survey as plan_survey
    from .design.planning import thin_network as thin_network
    from .error_variance.grid import GridInterpolator as GridInterpolator
    from .error_variance.kriging import universal_kriging as universal_kriging
    from .error_variance.line import LineInterpolator as LineInterpolator
    from .error_variance.model import ErrorModel as ErrorModel
    from .error_variance.tin import TinInterpolator as TinInterpolator
    from .fit import Fit as Fit
    from .published.broken_line import fit_broken_line as fit_broken_line
    from .published.broken_line import fit_broken_line_map as fit_broken_line_map
    from .published.bss import fit_bss as fit_bss
    from .published.bss import fit_bsse as fit_bsse
    from .published.robust_spline import fit_robust_spline as fit_robust_spline
    from .series.fitting import fit_series as fit_series
    from .validation.comparison import compare as compare
    from .validation.metrics import statistics as statistics

_MODULES = {
    "ErrorModel": "error_variance.model",
    "Fit": "fit",
    "GridInterpolator": "error_variance.grid",
    "LineInterpolator": "error_variance.line",
    "TinInterpolator": "error_variance.tin",
    "compare": "validation.comparison",
    "extend_network": "design.planning",
    "fit_auto": "auto.fitting",
    "fit_broken_line": "published.broken_line",
    "fit_broken_line_map": "published.broken_line",
    "fit_bss": "published.bss",
    "fit_bsse": "published.bss",
    "fit_many": "batch",
    "fit_robust_spline": "published.robust_spline",
    "fit_series": "series.fitting",
    "map_many": "batch",
    "plan_survey": "design.planning",
    "statistics": "validation.metrics",
    "thin_network": "design.planning",
    "universal_kriging": "error_variance.kriging",
}
__all__ = ["Cancelled", "InputError"]
__all__ += list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
