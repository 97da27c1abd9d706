"""Each option of the automatic surface, declared once for ``fit_auto`` and ``fit_series``."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Callable, TypeVar

from .. import checks
from ..checks import Bounds
from ..progress import Progress, silent

#: In the order of the toolbox's choices.
TRANSFORMS = ("none", "sqrt", "log", "choose")
ESTIMATES = ("mean", "median", "expected")
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Options:
    """These keywords are optional.

    weights : array_like
        Positive, and inversely proportional to each station's nugget. "A new measurement" has
        the median weight.
    transform : {"choose", "none", "sqrt", "log"}
        The scale to fit on. Results are always in the units of the values.
    robust : bool
        Down-weight stations that the others contradict; see ``Fit.weights``.
    geographic : bool
        ``x`` and ``y`` are longitude and latitude in degrees.
    names : list of str
        What to call the covariates in notes and warnings.
    progress : callable
        Called with the finished share; whatever it raises stops the fit.
    estimate : {"mean", "median", "expected"}
        "mean" maps a place as dry where it very likely is, so the total of a mostly dry map is
        too low. "expected" never does, and is right for totals. "median" is the typical value.
    min_value, max_value : float
        What no value can go beyond. Values at or beyond one are censored there. Many zeros are
        recognised without this. Directions are given between them, which must be 360° apart.
    detection_limit, upper_limit : float or array_like
        A value at or below the first is known only to lie below it, and one at or above the second
        only to lie above it. In an array, NaN means no limit for that value.
    barriers : list
        What values do not reach across: lines, each an array of x, y rows; and polygons of land,
        each a list of such rings, the outer one first. Estimates are NaN inside the polygons, and
        wherever no station reaches.
    mask : list of polygons
        For the next two. Its polygons must not share an edge.
    mask_is_barrier : bool
        Values reach only through the inside of the mask.
    edge_value : float
        The known value along the edge of the mask.
    edge_covariates : callable
        Not needed, and never called: the covariates' effects vanish at the edge.
    bounds : (xmin, ymin, xmax, ymax)
        The area to be mapped, within which barriers count. Default: the mask's or the stations'.
    exact : bool
        The surface passes through the stations.
    circular : bool
        The values are directions in degrees.
    classes : list of int
        Which of the ``covariates``, counted from 0, are class codes and no quantities.
    second : dict
        By its name, the x, y and values of each secondary variable: a related one that is measured
        at more places. The fit maps it, so that its methods do not ask for it.
    """

    # The order is released: a new option goes last.
    weights: Any = None
    transform: str = "choose"
    robust: bool = False
    geographic: bool = False
    names: Sequence[str] | None = None
    progress: Progress = silent
    estimate: str = "mean"
    min_value: float | None = None
    max_value: float | None = None
    detection_limit: Any = None
    upper_limit: Any = None
    barriers: Sequence[Any] | None = None
    mask: Sequence[Any] | None = None
    mask_is_barrier: bool = False
    edge_value: float | None = None
    edge_covariates: Callable[..., Any] | None = None
    bounds: Bounds | None = None
    exact: bool = False
    circular: bool = False
    classes: Sequence[int] = ()
    second: Mapping[str, Sequence[Any]] | None = None

    def __post_init__(self) -> None:
        checks.choice("transform", self.transform, TRANSFORMS)
        checks.choice("estimate", self.estimate, ESTIMATES)

    def for_later(self) -> Options:
        """Drop the arrays and the callbacks, which a fit must not hold on to or pickle."""
        arrays = "weights", "detection_limit", "upper_limit", "barriers", "mask", "second"
        dropped: dict[str, Any] = dict.fromkeys([*arrays, "names", "edge_covariates"])
        return replace(self, progress=silent, classes=(), **dropped)


def takes_options(function: Function) -> Function:
    """Spell out the options in the signature and the help of a function of ``**keywords``."""
    signature, options = inspect.signature(function), inspect.signature(Options).parameters
    own = {n: p for n, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
    more = [p.replace(kind=p.KEYWORD_ONLY) for name, p in options.items() if name not in own]
    vars(function)["__signature__"] = signature.replace(parameters=[*own.values(), *more])
    texts = (inspect.cleandoc(each.__doc__ or "") for each in (function, Options))
    function.__doc__ = "\n\nOther Parameters\n----------------\n".join(texts)
    return function
