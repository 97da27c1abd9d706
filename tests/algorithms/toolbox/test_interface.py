"""The public names: that they stay, that they have help, and that the manual lists them."""

import inspect
import json
import os
import re
from collections import Counter, defaultdict

from qgis.core import QgsProcessingParameterDefinition

from bss import core
from bss.algorithms.support.installation import version

import gis
from common import ROOT

KINDS = {"source": "layer", "multilayer": "rasters", "enum": "choice", "sink": "layer output"}
KINDS |= {"rasterDestination": "raster output", "fileDestination": "file output", "string": "text"}
KINDS["distance"] = "number"
#: A result that so many algorithms return is explained once.
COMMON = 5


def by_id():
    return sorted(gis.algorithms(), key=lambda algorithm: algorithm.id())


def public_names():
    """Each public thing with its parts, in order."""
    names = {}
    for algorithm in by_id():
        parameters = algorithm.parameterDefinitions()
        names[algorithm.id()] = [each.name() for each in parameters]
        names[f"{algorithm.id()} results"] = [each.name() for each in algorithm.outputDefinitions()]
        for each in (each for each in parameters if each.type() == "enum"):
            names[f"{algorithm.id()} {each.name()} options"] = each.options()
    for name in sorted(set(core.__all__) - {"Cancelled", "InputError", "Fit"}):
        names[f"core.{name} arguments"] = list(inspect.signature(getattr(core, name)).parameters)
    return names


def test_released_names_stay():
    """Add new names to released.json, and never take one out."""
    now = public_names()
    for thing, parts in json.loads((ROOT / "tests/released.json").read_text()).items():
        if thing.endswith(("options", "arguments")):
            assert now[thing][: len(parts)] == parts
        else:
            assert set(parts) <= set(now[thing])


def test_everything_has_help_and_an_icon():
    for algorithm in by_id():
        assert len(algorithm.shortHelpString()) > 200
        assert os.path.isfile(algorithm.svgIconPath())
        assert all(each.help() for each in algorithm.parameterDefinitions())


def row(parameter):
    meaning = parameter.help()
    if parameter.type() == "enum":
        meaning += (
            " " + "; ".join(f"{k}: {text}" for k, text in enumerate(parameter.options())) + "."
        )
    optional = parameter.flags() & QgsProcessingParameterDefinition.Flag.FlagOptional
    return (
        f"`{parameter.name()}`" if optional else f"**`{parameter.name()}`**",
        parameter.description(),
        KINDS.get(parameter.type(), parameter.type()),
        "" if parameter.defaultValue() is None else str(parameter.defaultValue()),
        meaning,
    )


def table(rows):
    header = [["Name", "Label", "Type", "Default", "Meaning"], ["---"] * 5]
    return ["", *("| " + " | ".join(cells) + " |" for cells in header + rows)] if rows else []


def shared_table(things):
    """Each row that several algorithms have. Where a name has two meanings, it says whose."""
    shared = {cells: ids for cells, ids in things.items() if len(ids) > 1}
    uses = Counter(cells[0].strip("*") for cells in shared)
    return table(
        [
            [*cells[:-1], cells[-1] + f" In {', '.join(ids)}." * (uses[cells[0].strip("*")] > 1)]
            for cells, ids in sorted(shared.items(), key=lambda pair: pair[0][0].strip("*`"))
        ]
    )


def results(algorithm):
    files = {each.name() for each in algorithm.destinationParameterDefinitions()}
    return [
        (f"`{each.name()}`", each.description())
        for each in algorithm.outputDefinitions()
        if each.name() not in files
    ]


def section(algorithm, users, returners):
    rows = [row(each) for each in algorithm.parameterDefinitions()]
    lines = ["", f"## {algorithm.id()}", ""]
    lines += [f"**{algorithm.displayName()}.** {algorithm.shortDescription()}"]
    lines += table([cells for cells in rows if len(users[cells]) == 1])
    if shared := [cells[0] for cells in rows if len(users[cells]) > 1]:
        lines += ["", f"[Shared parameters](#shared-parameters): {', '.join(shared)}."]
    returned = [
        each[0] if returners[each] >= COMMON else ": ".join(each) for each in results(algorithm)
    ]
    return [*lines, "", f"Returns {'; '.join(returned)}."]


def reference():
    users = defaultdict(list)
    for algorithm in by_id():
        for parameter in algorithm.parameterDefinitions():
            users[row(parameter)].append(algorithm.name())
    returners = Counter(each for algorithm in by_id() for each in results(algorithm))
    lines = [
        "# Parameter reference",
        "",
        "Generated from the code: see [Development](development.md).",
        "**Bold** parameters are required. Those that algorithms share are listed at the end.",
        "On the command line and in scripts, an output that is not named is not made.",
        "",
        " · ".join(f"[{each.id()}](#{each.id().replace(':', '')})" for each in by_id()),
    ]
    for algorithm in by_id():
        lines += section(algorithm, users, returners)
    lines += ["", "## Shared parameters", *shared_table(users)]
    lines += ["", "## Shared results", "", "| Name | Meaning |", "| --- | --- |"]
    lines += [f"| {' | '.join(each)} |" for each, count in returners.items() if count >= COMMON]
    return "\n".join(lines) + "\n"


def test_the_reference_has_each_parameter_once():
    rows = [line for line in reference().splitlines() if re.match(r"\| \**`", line)]
    assert len(rows) == len(set(rows))
    for algorithm in by_id():
        for name, *_, meaning in map(row, algorithm.parameterDefinitions()):
            assert any(line.startswith(f"| {name} ") and meaning in line for line in rows)


def test_the_reference_is_in_step_with_the_code():
    path = ROOT / "docs/reference.md"
    if os.environ.get("BSS_WRITE_REFERENCE"):
        path.write_text(reference(), encoding="utf-8")
    assert path.read_text(encoding="utf-8") == reference()


def test_the_manuals_links_and_python_examples_work(monkeypatch):
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    monkeypatch.chdir(ROOT)
    text, names = (ROOT / "docs/python.md").read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        if "distributed" not in example:
            exec(example, names)
    assert names["surface"].shape == (90, 160)
    assert all(f"`{name}" in text for name in core.__all__)


def test_the_versions_agree():
    assert core.__version__ == version()
    assert f'version = "{version()}"' in (ROOT / "pyproject.toml").read_text()
