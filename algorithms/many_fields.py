"""bss:manyfields."""

from __future__ import annotations

import os
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from threading import Event
from typing import Any

import numpy as np

from .. import core
from . import auto, parameters
from .base import Algorithm
from .fitted import Limits, fit_results
from .form import Form
from .job import read_weights
from .layers.area import Area, Cells
from .layers.bands import ValueSet, value_fields, value_sets
from .layers.covariates import covariate_fields, open_covariates
from .layers.diagnostics import CellWatch, check_layout
from .layers.outputs import Outputs
from .layers.points import Points
from .layers.raster_output import RasterOutput, needs_doubles
from .layers.run import Run
from .layers.table_output import write_rows

#: In the order of the METHOD parameter.
METHODS = {
    "auto": "Automatic surface",
    "bss": "BSS",
    "bsse": "BSSE",
    "robust_spline": "Robust bilinear spline",
}
SUMMARY = {"band": "Int", "name": "String", "status": "String", "n_used": "Int", "n_skipped": "Int"}
SUMMARY |= dict.fromkeys(("mbe", "mae", "rmse", "mse", "ef", "loo_rmse", "edf"), "Double")
SUMMARY["note"] = "String"
#: Cells in all bands together.
MAX_VALUES = 20_000_000_000
#: Covariates and the mask are kept for all bands if they take no more bytes than this.
KEPT = 800 << 20


class ManyFields(Algorithm):
    NAME = "manyfields"
    TITLE = "Many fields or dates"
    GROUP = "workflows"
    TAGS = "batch,time series,daily,monthly,stack,bands,rainfall"
    HELP = (
        "Maps many fields, or many dates, into one raster with a named band for each.",
        "For a <b>wide table</b>, with a column for each map, choose the value fields. For a "
        "<b>long table</b>, with a row for each station and date, choose one value field and the "
        "group field.",
        "Each band is fitted alone, from the stations that have a value for it. A band whose "
        "values are all equal, such as a dry day, is flat. One that cannot be fitted is nodata. "
        "The <b>summary</b> says which, and the run goes on.",
    )

    def declare(self, form: Form) -> None:
        parameters.stations(form, with_field=False)
        form.field(
            "FIELDS", "Value fields (wide table)", "A band for each, in this order.", many=True
        )
        form.field("FIELD", "Value field (long table)", "The measurements of all groups.")
        form.field(
            "GROUP_FIELD",
            "Group field (long table)",
            "A band for each of its values, such as dates, in rising order.",
        )
        form.choice(
            "METHOD",
            "Method",
            "The automatic surface takes any number of covariates, BSSE exactly one, and "
            "the others none.",
            list(METHODS.values()),
            0,
        )
        parameters.covariates(form)
        parameters.dem(form.advanced)
        auto.declare_options(form.advanced)
        parameters.segments(form.advanced, "MX", "segments along x (BSS, BSSE)", 1)
        parameters.segments(form.advanced, "MY", "segments along y (BSS, BSSE)", 1)
        parameters.area(form)
        parameters.limits(form)
        parameters.reading(form)
        form.raster_output(
            "OUTPUT", "Maps", "A named band for each field or group.", by_default=True
        )
        form.table_output(
            "SUMMARY",
            "Summary",
            "A row for each band: its name, its status (ok, dry, constant or failed), the "
            "statistics of its fit, and a note.",
            "table",
            by_default=True,
        )
        form.returns(N_BANDS="Bands", N_FAILED="Bands that could not be fitted")

    def execute(self, run: Run, outputs: Outputs) -> dict[str, Any]:
        batch = _Batch(run)
        raster = batch.open_raster(outputs) if outputs.wanted("OUTPUT") else None
        progress, rows = run.phase(10, 99, "Fitting and writing the bands"), []
        with (
            raster.writing({"METHOD": batch.method}) if raster else nullcontext(),
            closing(batch.fits()) as fits,
        ):
            for index, (each, fit) in enumerate(zip(batch.sets, fits)):
                progress(index / len(batch.sets))
                rows.append({"band": index + 1, "name": each.name, **batch.summarise(each, fit)})
                if raster:
                    batch.write(raster, index, fit)
            failed = [row for row in rows if row["status"] == "failed"]
            if len(failed) == len(rows):
                raise core.InputError(
                    f"No band can be fitted. {failed[0]['name']}: {failed[0]['note']}"
                )
        batch.watch.report()
        flat = sum(row["status"] in ("dry", "constant") for row in rows)
        run.note(f"Of {len(rows):,} bands, {flat:,} are flat and {len(failed):,} failed.")
        if failed:
            run.warn(
                f"{len(failed):,} band(s) cannot be fitted and are nodata; the summary has them "
                f"all. The first is {failed[0]['name']}: {failed[0]['note']}"
            )
        if outputs.wanted("SUMMARY"):
            write_rows(outputs, "SUMMARY", rows, SUMMARY)
        return {"N_BANDS": len(rows), "N_FAILED": len(failed)}


class _Batch:
    """The geometry and the covariates, read once for all bands."""

    def __init__(self, run: Run) -> None:
        self.run, self.limits = run, Limits.of(run)
        self.method = list(METHODS)[run.get("Enum", "METHOD")]
        segments = {"mx": run.span("MX"), "my": run.span("MY")}
        names = [*value_fields(run), *covariate_fields(run), *run.texts("WEIGHT_FIELD")]
        self.stations = stations = Points(
            run, "INPUT", names, run.phase(0, 10, "Reading the stations")
        )
        self.sets = value_sets(stations)
        covariates = open_covariates(run, stations.frame)
        needed = {"auto": len(covariates), "bsse": 1}.get(self.method, 0)
        if len(covariates) != needed:
            raise core.InputError(
                f"{METHODS[self.method]} takes {needed} DEM or covariate, not {len(covariates)}. "
                "The automatic surface takes any number."
            )
        self.weights = read_weights(stations)
        self.t = [covariate.at(stations, stations=True) for covariate in covariates]
        stations.release()
        stations.account()
        self.area, self.used = Area(stations, covariates), stations.used
        check_layout(stations, self.area)
        self.limits.check(run, np.concatenate([each.values for each in self.sets]))
        labels = [covariate.name for covariate in covariates]
        self.watch = CellWatch(run, labels, [values[self.used] for values in self.t])
        self.options: dict[str, Any] = segments if self.method.startswith("bss") else {}
        if self.method == "auto":
            self.options = {
                **auto.read_options(run),
                "geographic": stations.frame.geographic,
                "names": labels,
            }
        elif (
            self.weights is not None
            or run.get("Boolean", "ROBUST")
            or run.get("Enum", "TRANSFORM") in (1, 2)
        ):
            raise core.InputError(
                "Only the automatic surface takes weights, a transform or ROBUST."
            )
        self._kept: list[Cells] = []

    def open_raster(self, outputs: Outputs) -> RasterOutput:
        grid = self.area.grid
        if grid.width * grid.height * len(self.sets) > MAX_VALUES:
            raise core.InputError(
                f"{len(self.sets):,} bands of {grid.width:,} × {grid.height:,} cells exceed the "
                f"limit of {MAX_VALUES:,} values. Give a larger {self.run.label('PIXEL_SIZE')}."
            )
        doubles = any(needs_doubles(s.values) for s in self.sets if not np.isnan(s.values).all())
        return RasterOutput(
            outputs, "OUTPUT", grid, self.area.frame.crs, [s.name for s in self.sets], doubles
        )

    def _job(self, each: ValueSet) -> list[np.ndarray]:
        rows, stations = each.rows, self.stations
        values = np.where(self.used[rows], each.values, np.nan)
        more = [*self.t, *([] if self.weights is None else [self.weights])]
        return [stations.x[rows], stations.y[rows], values, *(column[rows] for column in more)]

    def fits(self) -> Generator[core.Fit | core.InputError, None, None]:
        stop, workers = Event(), min(os.cpu_count() or 1, 4)

        def progress(_: float) -> None:
            self.run.check()
            if stop.is_set():
                raise core.Cancelled

        # Threads, since in QGIS sys.executable may be QGIS itself.
        with ThreadPoolExecutor(workers) as pool:
            try:
                yield from core.fit_many(
                    map(self._job, self.sets),
                    self.method,
                    bounds=self.area.reach,
                    weighted=self.weights is not None,
                    executor=pool,
                    ahead=workers + 1,
                    progress=progress,
                    **self.options,
                )
            finally:
                stop.set()

    def summarise(self, each: ValueSet, fit: core.Fit | core.InputError) -> dict[str, Any]:
        if isinstance(fit, core.InputError):
            return {"status": "failed", "n_used": 0, "n_skipped": len(each.rows), "note": str(fit)}
        status = "ok" if np.ptp(fit.observed) else "constant" if fit.observed[0] else "dry"
        row = {
            key.lower(): value
            for key, value in fit_results(self.limits.on(fit), len(each.rows)).items()
        }
        return {**row, "status": status, "note": " ".join(fit.warnings) or None}

    def _cells(self) -> Iterator[Cells]:
        grid = self.area.grid
        keep = grid.width * grid.height * (1 + 8 * len(self.t)) <= KEPT
        for index, block in enumerate(grid.blocks()):
            self.run.check()
            cells = self._kept[index] if index < len(self._kept) else self.area.cells(grid, block)
            if keep and index == len(self._kept):
                self._kept.append(cells)
            yield cells

    def write(self, raster: RasterOutput, band: int, fit: core.Fit | core.InputError) -> None:
        for cells in self._cells():
            if band == 0:
                self.watch.see_cells(cells)
            if isinstance(fit, core.InputError):
                values = np.full(cells.valid.shape, np.nan)
            else:
                values = self.limits(fit.predict(*cells.place))
                self.watch.see_estimates(
                    values, cells.valid, (fit.observed.min(), fit.observed.max())
                )
            raster.write(band, cells.block, values, cells.valid)
