"""The exceptions that ``bss.core`` raises on purpose."""


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause."""


class Cancelled(Exception):
    """Raise this from a ``progress`` callback to stop the work."""


class SolverError(ArithmeticError):
    """A solution does not satisfy its own equations. The fault is not in the data."""
