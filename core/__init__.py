"""The numerical methods of BSS, on numpy and scipy alone.

The names in ``__all__`` are the public API and keep working in later releases. The submodules
are not. Every function raises :class:`InputError` for data or arguments that it cannot use.
"""

from .auto.fitting import fit_auto
from .batch import fit_many
from .brokenline import fit_broken_line, fit_broken_line_map
from .comparison import compare
from .error_model import ErrorModel
from .errors import Cancelled, InputError
from .fit import Fit
from .kriging import universal_kriging
from .linear import GridInterpolator, LineInterpolator, TinInterpolator
from .metrics import statistics
from .published import fit_bss, fit_bsse
from .robust_spline import fit_robust_spline

__all__ = [
    "Cancelled",
    "ErrorModel",
    "Fit",
    "GridInterpolator",
    "InputError",
    "LineInterpolator",
    "TinInterpolator",
    "compare",
    "fit_auto",
    "fit_broken_line",
    "fit_broken_line_map",
    "fit_bss",
    "fit_bsse",
    "fit_many",
    "fit_robust_spline",
    "statistics",
    "universal_kriging",
]
