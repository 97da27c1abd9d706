"""The numerical methods of BSS, on numpy and scipy alone.

The names in ``__all__`` are the public API and keep working in later releases. The submodules
are not. Every function raises :class:`InputError` for data or arguments that it cannot use.

Each name is imported on first use, so that QGIS starts without waiting for scipy, or without it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import Cancelled, InputError

if TYPE_CHECKING:
    from .auto.fitting import fit_auto as fit_auto
    from .batch import fit_many as fit_many
    from .brokenline import fit_broken_line as fit_broken_line
    from .brokenline import fit_broken_line_map as fit_broken_line_map
    from .comparison import compare as compare
    from .error_model import ErrorModel as ErrorModel
    from .fit import Fit as Fit
    from .kriging import universal_kriging as universal_kriging
    from .linear import GridInterpolator as GridInterpolator
    from .linear import LineInterpolator as LineInterpolator
    from .linear import TinInterpolator as TinInterpolator
    from .metrics import statistics as statistics
    from .published import fit_bss as fit_bss
    from .published import fit_bsse as fit_bsse
    from .robust_spline import fit_robust_spline as fit_robust_spline

_MODULES = {
    "ErrorModel": "error_model",
    "Fit": "fit",
    "GridInterpolator": "linear",
    "LineInterpolator": "linear",
    "TinInterpolator": "linear",
    "compare": "comparison",
    "fit_auto": "auto.fitting",
    "fit_broken_line": "brokenline",
    "fit_broken_line_map": "brokenline",
    "fit_bss": "published",
    "fit_bsse": "published",
    "fit_many": "batch",
    "fit_robust_spline": "robust_spline",
    "statistics": "metrics",
    "universal_kriging": "kriging",
}
__all__ = ["Cancelled", "InputError"]
__all__ += list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
