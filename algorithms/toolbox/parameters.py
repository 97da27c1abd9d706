"""Groups of parameters that several algorithms share: how each is declared, and how it is read."""

from __future__ import annotations

from dataclasses import replace
from itertools import zip_longest
from typing import Any

from ...core import InputError
from ...core.checks import MAX_COVARIATES
from ..mapping.request import Inputs, Limits
from ..reading.area import AreaOptions
from ..reading.covariates import CovariateSource
from ..reading.laboratory import Laboratory
from ..reading.layout import Layout
from ..reading.points import PointOptions
from ..reading.records import Z_FIELD
from .form import Form
from .values import Values


def stations(form: Form) -> None:
    form.layer(
        "INPUT",
        "Stations",
        "A point layer, or a table with coordinate columns.",
        "points",
        optional=False,
    )
    # Optional, so that the dialog does not start on the first column, which is mostly an id.
    value_field(form, optional=True)
    form.need("FIELD")
    use_z(form)


def value_field(form: Form, optional: bool = False) -> None:
    form.field(
        "FIELD",
        "Value field",
        "The measurements: numbers, or text that holds numbers. Rows without one are skipped.",
        optional=optional,
    )


def use_z(form: Form) -> None:
    form.advanced.flag(
        "USE_Z", "Use the points' Z as the value", "In place of a value field, as for KML or GPX."
    )


def read_field(values: Values) -> str:
    """FIELD, or what stands for USE_Z, or nothing."""
    if values.flag("USE_Z") and values.given("FIELD"):
        raise InputError(f"Give {values.label('FIELD')} or {values.label('USE_Z')}, not both.")
    return Z_FIELD if values.flag("USE_Z") else values.text("FIELD")


def missing_value(form: Form) -> None:
    form.advanced.number(
        "MISSING_VALUE",
        "Value that means missing",
        "A code such as -9999. It applies to the value and covariate fields.",
    )


def reading(form: Form) -> None:
    """How to read the stations; for the end of the dialog."""
    missing_value(form)
    form.advanced.number(
        "DETECTION_LIMIT",
        "Detection limit",
        "What values of ND, n.d., BDL or &lt;LOD lie below. Text such as &lt;0.5 carries its own "
        "limit. The automatic surface takes them as anywhere below it, other methods as half of "
        "it.",
    )
    form.advanced.field(
        "QUALIFIER_FIELD",
        "Qualifier field",
        "A column beside the values that marks non-detects: &lt;, &gt;, U, ND, Not Detected and "
        "the like.",
    )
    form.advanced.field(
        "LIMIT_FIELD",
        "Detection limit field",
        "Each row's limit. Without a qualifier field, an empty value beside a limit is a "
        "non-detect.",
    )
    form.advanced.flag(
        "NEGATIVE_IS_LIMIT",
        "Negative values are non-detects",
        "-2 means below 2, as in many geochemical tables.",
    )
    form.advanced.field(
        "UNIT_FIELD",
        "Unit field",
        "Each row's unit, such as mg/L or µg/L. Values and limits are converted to the units of "
        "the values if you give those, or else to the commonest.",
    )
    for axis, found in (("X", "lon or x"), ("Y", "lat or y")):
        form.advanced.field(
            f"{axis}_FIELD",
            f"{axis} field",
            f"For a table without geometry. A column called {found} is found without this.",
        )
    form.advanced.crs(
        "CRS",
        "CRS of the coordinates",
        "For a table, or a layer that has no CRS. Columns called lon and lat default to WGS 84.",
    )


def read_points(values: Values) -> PointOptions:
    """Call it after the rasters are read."""
    fields = tuple(filter(None, (values.text("X_FIELD"), values.text("Y_FIELD"))))
    if len(fields) == 1:
        raise InputError(f"Give both {values.label('X_FIELD')} and {values.label('Y_FIELD')}.")
    rasters = [raster for sources in values.raster_sources.values() for raster in sources]
    missing, target = values.number("MISSING_VALUE"), values.crs("TARGET_CRS")
    for template in values.rasters("TEMPLATE"):
        if target is not None and template.crs.isValid() and template.crs != target:
            raise InputError(
                f"{values.label('TEMPLATE')} is in another CRS than {values.label('TARGET_CRS')}. "
                "Give only one of them."
            )
        target = template.crs if template.crs.isValid() else target
    return PointOptions(
        values.operations,
        missing,
        fields,
        values.crs("CRS"),
        rasters,
        Laboratory(
            tuple(filter(None, [read_field(values)])),
            values.number("DETECTION_LIMIT"),
            values.text("QUALIFIER_FIELD"),
            values.text("LIMIT_FIELD"),
            values.flag("NEGATIVE_IS_LIMIT"),
            values.text("UNIT_FIELD"),
            values.text("UNITS").strip(),
        ),
        target,
    )


def dem(form: Form) -> None:
    form.raster(
        "DEM",
        "DEM",
        "Elevation, or any other explanatory raster, in any CRS. Its nodata cells stay nodata.",
    )
    form.advanced.band("DEM_BAND", "DEM band", "The band of the DEM to use.", of="DEM")
    form.advanced.field(
        "DEM_FIELD",
        "Station elevation field",
        "Used at the stations in place of the DEM's value, and at other points that have a field "
        "of this name. Without a DEM, everything but the rasters can be made.",
    )


def covariates(form: Form) -> None:
    form.rasters(
        "COVARIATES",
        "DEM or other covariate rasters",
        "Rasters that help explain the values, such as a DEM or a radar image, in any CRS. "
        "Band 1 of each is used, unless all bands are asked for.",
    )
    form.advanced.field(
        "COVARIATE_FIELDS",
        "Covariate fields",
        "Used at the stations in place of the rasters' values, matched to them by order, and at "
        "targets that have such a field. With fields alone, everything but the rasters can "
        "be made.",
        many=True,
    )
    form.advanced.flag(
        "ALL_BANDS",
        "Use all bands of the covariate rasters",
        "For a stack of terrain or satellite bands. There may be 300 covariates in all.",
    )
    form.advanced.rasters(
        "CLASS_RASTERS",
        "Rasters of classes",
        "Maps of codes, such as land cover. Each class gets a level of its own, and cells are "
        "never blended.",
    )
    form.advanced.layer(
        "CLASS_POLYGONS",
        "Polygons of classes",
        "A map of classes, such as geology. Outside its polygons there are no estimates.",
        "polygons",
    )
    form.advanced.field(
        "CLASS_POLYGON_FIELD", "Class field of the polygons", "Text or numbers.", "CLASS_POLYGONS"
    )
    form.advanced.field(
        "CLASS_FIELDS",
        "Class fields",
        "Text or numbers. Used at the stations and targets in place of the rasters of classes and "
        "then the polygons, matched by order. With fields alone, everything but the rasters can "
        "be made.",
        many=True,
    )
    form.advanced.layer(
        "SECOND_INPUT",
        "Points of the secondary variables",
        "Default: the stations' own layer, whose rows without a value count too. In the dialog, "
        "choose that layer here to list its fields.",
        "points",
    )
    form.advanced.field(
        "SECOND_FIELDS",
        "Secondary variables",
        "Related fields that are measured at more places, such as a sensor survey. Each is mapped "
        "first, and its error is carried into the result.",
        "SECOND_INPUT",
        many=True,
    )


def read_covariates(values: Values) -> list[CovariateSource]:
    """The DEM, then the covariates, whose rasters and fields are matched by order."""
    dem = zip_longest(values.rasters("DEM"), filter(None, [values.text("DEM_FIELD")]))
    numbers, every = [], values.flag("ALL_BANDS")
    for raster in values.rasters("COVARIATES"):
        count = raster.provider.bandCount() if every else 1
        bands = [CovariateSource(raster, None, k + 1, all_bands=True) for k in range(count)]
        numbers += bands if count > 1 else [CovariateSource(raster, None)]
    classes = [CovariateSource(r, None, is_class=True) for r in values.rasters("CLASS_RASTERS")]
    polygons, field = values.optional_vector("CLASS_POLYGONS"), values.text("CLASS_POLYGON_FIELD")
    if (polygons is None) == bool(field):
        raise InputError(
            f"Give both {values.label('CLASS_POLYGONS')} and {values.label('CLASS_POLYGON_FIELD')}."
        )
    if polygons is not None:
        classes.append(CovariateSource(None, None, is_class=True, polygons=(polygons, field)))
    sources = [CovariateSource(*pair, values.integer("DEM_BAND")) for pair in dem]
    for maps, name in ((numbers, "COVARIATE_FIELDS"), (classes, "CLASS_FIELDS")):
        alone = CovariateSource(None, None, is_class=maps is classes)
        pairs = zip_longest(maps, values.texts(name))
        sources += [replace(source or alone, field=own) for source, own in pairs]
    if len(sources) > MAX_COVARIATES:
        raise InputError(
            f"{len(sources):,} covariates exceed the limit of {MAX_COVARIATES}. Leave some out."
        )
    return sources


def read_seconds(values: Values) -> dict[str, Any]:
    """As the last fields of ``Inputs``."""
    names, source = values.texts("SECOND_FIELDS"), values.optional_vector("SECOND_INPUT")
    if source is not None and not names:
        raise InputError(f"{values.label('SECOND_INPUT')} needs {values.label('SECOND_FIELDS')}.")
    fields = dict.fromkeys(filter(None, map(str.strip, names)))
    return {"second_fields": list(fields), "second_source": source}


def grid(form: Form, extent: str, pixel: str) -> None:
    """``extent`` and ``pixel`` describe the defaults."""
    form.advanced.extent("EXTENT", "Extent", f"The area to map. Default: {extent}.")
    form.distance(
        "PIXEL_SIZE",
        "Pixel size (in the units of the map's CRS)",
        "In the units of the map's CRS: degrees for longitude and latitude. Default, or "
        f"0: {pixel}.",
    )


def area(form: Form, with_dem: bool = True) -> None:
    own = "the DEM's own cells if it has the stations' CRS, else " if with_dem else ""
    grid(
        form,
        "the mask's bounding box, or else the stations'",
        f"{own}a round size that gives about 500 cells on the long side",
    )
    mask(form)
    frame(form)
    form.advanced.flag(
        "CF",
        "NetCDF follows the CF conventions",
        "A variable named for the field, with units, and a time axis for dates. Without it, the "
        "variable is 'value' or 'Band1', and the axis 'band'.",
    )
    form.dialog_default("CF", True)


def frame(form: Form) -> None:
    form.advanced.crs(
        "TARGET_CRS",
        "CRS of the map",
        "The stations are brought into it, and the pixel size is in its units. Default: their own.",
    )
    form.advanced.raster(
        "TEMPLATE", "Template raster", "The map takes its CRS, its cells and by default its extent."
    )


def mask(form: Form) -> None:
    form.layer(
        "MASK",
        "Mask",
        "Polygons outside which cells are nodata. Stations outside it, or across a hole in it, "
        "still count, unless the automatic surface is told that it is a barrier.",
        "polygons",
    )


def read_area(values: Values) -> AreaOptions:
    mask = values.optional_vector("MASK")
    template, size = next(iter(values.rasters("TEMPLATE")), None), values.number("PIXEL_SIZE")
    if template and size:
        raise InputError(
            f"Give {values.label('TEMPLATE')} or {values.label('PIXEL_SIZE')}, not both."
        )
    return AreaOptions(
        values.extent("EXTENT"), size, mask, template, values.optional_vector("BARRIERS")
    )


def limits(form: Form) -> None:
    form.advanced.number(
        "MIN_VALUE",
        "Lowest possible value",
        "No estimate is lower. The automatic surface finds a floor of 0 by itself where zeros pile "
        "up, and says so; a lower value here lifts it.",
    )
    form.advanced.number("MAX_VALUE", "Highest possible value", "No estimate is higher.")


def units(form: Form) -> None:
    form.advanced.text(
        "UNITS", "Units of the values", "Such as mm or °C, for legends, reports and file metadata."
    )


def targets(form: Form) -> None:
    form.advanced.layer("TARGETS", "Targets", "Points at which to predict, in any CRS.", "points")


def segments(form: Form, name: str, label: str, least: int) -> None:
    for ending, word, default in (("MIN", "Fewest", least), ("MAX", "Most", 30)):
        form.integer(
            f"{name}_{ending}",
            f"{word} {label}",
            "The search tries every count from the fewest to the most. Make them equal to fix it.",
            default,
            1,
            1000,
        )


def tension(form: Form, name: str, label: str) -> None:
    form.advanced.number(
        name,
        label,
        "From 0.001 (supple) to 0.99 (stiff). Leave it empty to have it chosen by GCV.",
        minValue=0,
        maxValue=0.99,
    )


def broken_line(form: Form) -> None:
    segments(form, "M", "segments", 2)
    tension(form, "TAU", "Tension of d")
    tension(form, "TAU_E", "Tension of e")
    form.returns(M="Segments", TAU="Tension of d", TAU_E="Tension of e", GCV="GCV")


def read_broken_line(values: Values) -> dict[str, Any]:
    return {"m": values.span("M"), "tau": values.number("TAU"), "tau_e": values.number("TAU_E")}


def read_inputs(values: Values, layout: Layout | None = None) -> Inputs:
    """All of the above that the algorithm has. Without a ``layout``, FIELD is the one map."""
    if layout is None and not read_field(values):
        raise InputError(f"Choose the {values.label('FIELD')}, or set {values.label('USE_Z')}.")
    barrier, edge = values.flag("MASK_IS_BARRIER"), values.number("EDGE_VALUE")
    if (barrier or edge is not None) and not values.given("MASK"):
        name = "MASK_IS_BARRIER" if barrier else "EDGE_VALUE"
        raise InputError(f"{values.label(name)} needs a {values.label('MASK')}.")
    covariates, cells = read_covariates(values), read_area(values)
    return Inputs(
        values.vector("INPUT"),
        layout or Layout((read_field(values),), series=False),
        read_points(values),
        covariates,
        values.text("WEIGHT_FIELD"),
        cells,
        Limits(*values.ordered("MIN_VALUE", "MAX_VALUE")),
        values.optional_vector("TARGETS"),
        mask_is_barrier=barrier,
        edge_value=edge,
        circular=values.flag("CIRCULAR"),
        **read_seconds(values),
    )
