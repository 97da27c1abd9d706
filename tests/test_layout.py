"""The rules of docs/development.md on what may import what."""

import ast
import graphlib
import re

from common import ROOT

SOURCES = [*(ROOT / "core").rglob("*.py"), *(ROOT / "algorithms").rglob("*.py")]
#: Each may import those before it.
FOLDERS = ["support", "reading", "writing", "mapping", "report", "toolbox"]


def imports(path):
    """The files of ours that a file imports, in functions and for type checks too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for target in (base, *(base / alias.name for alias in node.names)):
                if target.with_suffix(".py") in SOURCES:
                    yield target.with_suffix(".py")


def test_there_is_no_import_circle():
    order = graphlib.TopologicalSorter({path: set(imports(path)) for path in SOURCES})
    assert len(list(order.static_order())) == len(SOURCES)


def test_the_folders_are_layered():
    def rank(path):
        if ROOT / "core" in path.parents:
            return -1
        folder = path.relative_to(ROOT / "algorithms").parts[0]
        return FOLDERS.index(folder) if folder in FOLDERS else len(FOLDERS)

    upward = [(a, b) for a in SOURCES for b in imports(a) if rank(b) > rank(a)]
    assert upward == []


def test_each_folder_says_what_belongs_there_and_has_tests():
    for folder in {path.parent for path in SOURCES}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))
        assert list((ROOT / "tests" / folder.relative_to(ROOT)).glob("test_*.py")), folder


def test_the_wheel_lists_every_folder_of_the_core():
    listed = set(re.findall(r'"bss\.core\.([\w.]+)"', (ROOT / "pyproject.toml").read_text()))
    folders = (path.parent for path in (ROOT / "core").glob("*/**/__init__.py"))
    assert listed == {".".join(folder.relative_to(ROOT / "core").parts) for folder in folders}
