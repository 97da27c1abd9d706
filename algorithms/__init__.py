"""The toolbox entries, one to a file. What they share is in the folders."""

from .auto import Auto
from .broken_line import BrokenLine
from .broken_line_map import BrokenLineMap
from .compare import Compare
from .design import Design
from .fill_gaps import FillGaps
from .line_error import LineError
from .many_fields import ManyFields
from .probability import Probability
from .published import Bss, Bsse
from .resample_error import ResampleError
from .robust_spline import RobustSpline
from .simulate import Simulate
from .tin_error import TinError
from .zones import Zones

ALGORITHMS = (
    Auto,
    Bss,
    Bsse,
    RobustSpline,
    BrokenLineMap,
    BrokenLine,
    LineError,
    TinError,
    ResampleError,
    Compare,
    ManyFields,
    FillGaps,
    Zones,
    Probability,
    Simulate,
    Design,
)
