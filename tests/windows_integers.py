"""A pytest plugin that gives BSS the default integer of numpy 1.x on Windows: 32 bits.

Load it with ``-p windows_integers``. numpy cannot be switched, so BSS's own modules are rewritten
as they are imported. In them ``int`` as a dtype means int32, and whatever numpy builds from Python
integers, or sums from narrow ones, is int32. Indices stay 64-bit, as they do on Windows.
"""

import ast
import sys
from importlib.machinery import PathFinder, SourceFileLoader

import numpy as np

#: These return ``intp``, whatever they are given.
INDICES = {"argsort", "argpartition", "argmax", "argmin", "lexsort", "nonzero", "flatnonzero"}
INDICES |= {"argwhere", "searchsorted", "bincount", "digitize", "count_nonzero", "ix_", "unique"}
INDICES |= {"triu_indices", "tril_indices", "unravel_index", "ravel_multi_index", "frombuffer"}
ACCUMULATORS = {"sum", "prod", "cumsum", "cumprod", "trace"}


def is_wide(value):
    """Whether an argument asks for 64 bits by itself."""
    if isinstance(value, (list, tuple)):
        return any(map(is_wide, value))
    if isinstance(value, int):
        return not -(2**31) <= value < 2**31
    if isinstance(value, str):
        return value in ("int64", "i8")
    if getattr(value, "typecode", "") == "q" or value is np.int64:
        return True
    return isinstance(value, (np.ndarray, np.generic)) and value.dtype in (np.int64, np.uint32)


def narrowed(result, given):
    numeric = isinstance(result, (np.ndarray, np.generic))
    wide = numeric and result.dtype == np.int64
    return result.astype(np.int32) if wide and not is_wide(given) else result


def call(owner, name, *arguments, **options):
    """``owner.name(...)`` as on Windows."""
    if owner is np or name == "astype":
        arguments = [np.int32 if value is int else value for value in arguments]
        options = {key: np.int32 if value is int else value for key, value in options.items()}
    result = getattr(owner, name)(*arguments, **options)
    if (owner is np and name not in INDICES and name not in ("int64", "intp")) or (
        name in ACCUMULATORS
    ):
        return narrowed(result, [owner, *arguments, *options.values()])
    return result


class Joiner:
    """``np.r_``, ``np.c_`` and ``np.mgrid``."""

    def __init__(self, name):
        self._real = getattr(np, name)

    def __getitem__(self, key):
        return narrowed(self._real[key], key)


class Rewrite(ast.NodeTransformer):
    def visit_Call(self, node):
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute):
            owner, name = node.func.value, node.func.attr
            if getattr(owner, "id", "") == "np" or name in {"astype", *ACCUMULATORS}:
                arguments = [owner, ast.Constant(name), *node.args]
                return ast.Call(ast.Name("_windows_call", ast.Load()), arguments, node.keywords)
        return node

    def visit_Attribute(self, node):
        self.generic_visit(node)
        if getattr(node.value, "id", "") == "np" and node.attr in ("r_", "c_", "mgrid"):
            return ast.Call(ast.Name("_windows_joiner", ast.Load()), [ast.Constant(node.attr)], [])
        return node


def compiled(source, path="<test>"):
    tree = ast.fix_missing_locations(Rewrite().visit(ast.parse(source)))
    return compile(tree, path, "exec", dont_inherit=True)


HELPERS = {"_windows_call": call, "_windows_joiner": Joiner}


class Loader(SourceFileLoader):
    def exec_module(self, module):
        vars(module).update(HELPERS)
        exec(compiled(self.get_source(self.name), self.path), vars(module))


class Finder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        spec = PathFinder.find_spec(name, path) if name.startswith("bss.") else None
        if spec is not None:
            spec.loader = Loader(name, spec.origin)
        return spec


def pytest_load_initial_conftests():
    sys.meta_path.insert(0, Finder)
