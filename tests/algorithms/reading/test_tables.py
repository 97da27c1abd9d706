"""The sample table, as spreadsheets and people save it."""

import csv
import re

import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsVectorLayer

import gis

with open(gis.STATIONS, encoding="utf-8") as file:
    ROWS = [row[1:6] for row in csv.reader(file)][:60]
ROWS[1][0] = "Crêt d'Été"


def text(separator=",", decimal=".", end="\n", rows=ROWS, quote=""):
    cells = [
        [quote + re.sub(r"(?<=\d)\.(?=\d)", decimal, cell) + quote for cell in row] for row in rows
    ]
    return "".join(separator.join(row) + end for row in cells)


def read(path, content=None, **parameters):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    result = gis.run(
        "robustspline", INPUT=path, FIELD="tmax_mam", RESIDUALS="memory:", **gis.FEW, **parameters
    )
    rows = gis.read_table(result["RESIDUALS"])
    return (
        next(iter(rows.values())),
        rows["observed"],
        result["RMSE"],
        result["RESIDUALS"].crs().authid(),
    )


VARIANTS = {
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text("\t", end="\r\n").encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-be"),
    "Windows code page": text(";", ",", "\r\n").encode("cp1252"),
    "semicolons": text(";"),
    "decimal commas": text(";", ","),
    "quoted decimal commas": text(",", ",", quote='"'),
    "pipes": text("|"),
    "spaces": text("  ", quote='"'),
    "old Mac line ends": text(end="\r"),
    "blank rows": "\n" + text(end="\n,,,,\n\n"),
    "title row": "Colorado stations, spring means\n\n" + text(),
    "padded title row": "Colorado;;;;\n" + text(";", ","),
    "separator line": "sep=;\n" + text(";"),
    "capitals and spaces": text(", ", rows=[[name.upper() for name in ROWS[0]], *ROWS[1:]]),
    "trailing separators": text(end=",\n"),
    "trimmed rows": text().replace(",\n", "\n"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_give_the_clean_result(variant, tmp_path):
    clean = read(tmp_path / "clean.csv", text())
    assert clean[0][0] == "Crêt d'Été"
    assert (clean[1][:2], clean[3]) == ([19.66, None], "EPSG:4326")
    assert read(tmp_path / "variant.csv", VARIANTS[variant]) == clean


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(",", ","), "Line 2 .* has 8 cells under 5 column names.*decimal comma"),
        (text().replace("lon,lat", "a,b"), "no columns called lon and lat.*X_FIELD"),
        (text().replace("elev", "tmax_mam"), "2 fields called 'tmax_mam'"),
        (text().replace("AKRON", '"AKRON', 1), "stray quotation mark"),
        (text(rows=ROWS[1:]), "no field 'tmax_mam'"),
        (text(rows=ROWS[:1]), "has no rows"),
    ],
    ids=lambda value: value[:12],
)
def test_what_cannot_be_read_is_refused_with_the_cause(content, message, tmp_path):
    with pytest.raises(QgsProcessingException, match=message):
        read(tmp_path / "variant.csv", content)


def test_coordinate_fields_and_a_crs_can_be_given(tmp_path):
    clean = read(tmp_path / "clean.csv", text())
    renamed = text().replace("lon,lat", "a,b")
    assert read(tmp_path / "ab.csv", renamed, X_FIELD="a", Y_FIELD="b", CRS="EPSG:4269") == (
        *clean[:3],
        "EPSG:4269",
    )


@pytest.mark.parametrize(("driver", "suffix"), [("XLSX", "xlsx"), ("ODS", "ods")])
def test_spreadsheets(driver, suffix, tmp_path):
    clean, sheet = read(tmp_path / "clean.csv", text()), tmp_path / f"sheet.{suffix}"
    source = gdal.OpenEx(str(tmp_path / "clean.csv"), open_options=["AUTODETECT_TYPE=YES"])
    gdal.VectorTranslate(str(sheet), source, format=driver).FlushCache()
    assert read(sheet) == clean


def test_qgiss_own_text_layers(tmp_path):
    clean = read(tmp_path / "clean.csv", text())
    uri = (tmp_path / "clean.csv").as_uri() + "?delimiter=,&xField=lon&yField=lat&crs=EPSG:4326"
    assert read(QgsVectorLayer(uri, "stations", "delimitedtext")) == clean
    filtered = QgsVectorLayer(str(tmp_path / "clean.csv"))
    filtered.setSubsetString("tmax_mam != ''")
    assert read(filtered)[1] == [value for value in clean[1] if value is not None]
