"""Options of the automatic surface that are used together, through the algorithms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qgis.core import QgsProcessingException
from scipy import special

import gis
from common import DATA, noisy_field, scattered
from scenarios import matern

FILES, CRS, TEMPORARY = DATA / "options", "EPSG:32632", "TEMPORARY_OUTPUT"
SQUARE = {"EXTENT": gis.extent(), "PIXEL_SIZE": 20}
FAULTED = {
    "INPUT": FILES / "faulted_wells.csv",
    "FIELD": "z",
    "CRS": CRS,
    "BARRIERS": FILES / "fault.geojson",
}
TURN = np.linspace(0, 2 * np.pi, 90)


def rasters(algorithm="auto", outputs=("OUTPUT",), **options):
    result = gis.run(algorithm, **dict.fromkeys(outputs, TEMPORARY), **options)
    return result, *(gis.read_raster(result[name]) for name in outputs)


def columns(algorithm, output, **options):
    rows = gis.read_table(gis.run(algorithm, **{output: "memory:"}, **options)[output])
    return {name: np.array(values) for name, values in rows.items()}


def line(*places):
    vertices = ",".join(f"{gis.EAST + x} {gis.NORTH + y}" for x, y in places)
    return gis.layer("LineString", [f"LineString({vertices})"])


def disc():
    x, y = gis.EAST + 500 * np.cos(TURN), gis.NORTH + 500 * np.sin(TURN)
    x[-1], y[-1] = x[0], y[0]
    return gis.polygons("((" + ",".join(f"{a} {b}" for a, b in zip(x, y)) + "))")


def bowl(count, seed):
    rng = np.random.default_rng(seed)
    place = 480 * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    depth = 20 * (1 - abs(place / 500) ** 2) * (1 + place.real / 2000) + rng.normal(0, 0.3, count)
    return gis.points(place.real, place.imag, z=depth)


def test_a_lake_honours_its_soundings_and_its_shore():
    lake = {"MASK": FILES / "lake.geojson", "MASK_IS_BARRIER": True, "EDGE_VALUE": 0}
    source = {"INPUT": FILES / "lake_soundings.csv", "FIELD": "z", "CRS": CRS}
    result, depth = rasters(**source, **lake, PIXEL_SIZE=5)
    assert result["RMSE"] < 1.3
    assert 9.5 < np.nanmax(depth.values) < 13
    assert 0 <= np.nanmin(depth.values) < 1


@pytest.mark.parametrize("robust", [False, True])
def test_the_mean_depth_of_a_bowl_is_held(robust):
    held, aside = [], 0
    for seed in range(12):
        options = {"INPUT": bowl(10 + seed, seed), "FIELD": "z", "MASK": disc(), "EDGE_VALUE": 0}
        means = columns("zones", "OUTPUT", **options, ZONES=disc(), ROBUST=robust)
        held.append(means["lower"][0] < 10 < means["upper"][0])
        assert means["stderr"][0] < 1.5
        aside += robust and columns("auto", "RESIDUALS", **options, ROBUST=True)["outlier"].sum()
    assert sum(held) >= 11
    assert aside == 0


def test_an_exact_surface_states_its_own_errors():
    held, said = [], []
    for seed in range(6):
        x, y, z = noisy_field(350, seed, noise=0.3)
        options = {"INPUT": gis.points(x[:50], y[:50], z=z[:50]), "FIELD": "z", "EXACT": True}
        result = gis.run(
            "auto", **options, TARGETS=gis.points(x[50:], y[50:]), PREDICTIONS="memory:"
        )
        rows = gis.read_table(result["PREDICTIONS"])
        held.append(np.mean((rows["lower"] <= z[50:]) & (z[50:] <= rows["upper"])))
        said.append(result["LOO_COVERAGE"])
        assert result["RMSE"] < 1e-6
    assert 0.91 < np.mean(held) < 0.98
    assert np.mean(said) == pytest.approx(np.mean(held), abs=0.06)


def test_an_exact_well_does_not_reach_across_a_fault():
    x, y, z = scattered(60, noise=0.3)
    x[0], y[0], z[0] = 495, 500, z[0] + 6
    options = {
        "INPUT": gis.points(x, y, z=z),
        "FIELD": "z",
        "BARRIERS": line((500, 0), (500, 1000)),
    }
    targets = gis.points([495, 505, 520], [500] * 3)
    exact, plain = (
        columns("auto", "PREDICTIONS", **options, TARGETS=targets, EXACT=flag)
        for flag in (True, False)
    )
    assert exact["predicted"][0] == pytest.approx(z[0])
    assert_allclose(exact["predicted"][1:], plain["predicted"][1:], atol=0.3)
    assert (exact["stderr"][1:] > 0.8 * plain["stderr"][1:]).all()


def test_zones_across_a_fault_hold_their_means():
    result = gis.run(
        "zones", **FAULTED, ZONES=FILES / "zones_across_fault.geojson", OUTPUT="memory:"
    )
    scores = []
    for zone in result["OUTPUT"].getFeatures():
        box = zone.geometry().boundingBox()
        east = np.clip((box.xMaximum() - 500_500) / box.width(), 0, 1)
        truth = 10 + (box.center().x() - 500_000) / 500 + 20 * east
        scores.append(abs(zone["mean"] - truth) / zone["stderr"])
    assert len(scores) == 12
    assert np.sort(scores)[-2] < 2.1
    assert max(scores) < 3


@pytest.mark.parametrize(
    "barrier",
    [
        lambda: line((500, -2000), (500, 900)),
        lambda: gis.polygons(gis.box(499.99, -2000, 500.01, 3000)),
    ],
    ids=["a fault that ends inside", "a thin polygon"],
)
def test_a_zone_is_cut_along_any_barrier(barrier):
    x, y, z = scattered(150)
    z = z + np.sign(x - 500) * np.maximum(900 - y, 0) / 40
    options = {"INPUT": gis.points(x, y, z=z), "FIELD": "z", "BARRIERS": barrier()}
    boxes = (330, 50, 800, 950), (330, 50, 500, 950), (500, 50, 800, 950)
    zones = gis.polygons(*(gis.box(*each) for each in boxes))
    whole, west, east = columns("zones", "OUTPUT", **options, ZONES=zones)["mean"]
    assert whole == pytest.approx((170 * west + 300 * east) / 470, abs=0.02)


def test_what_else_is_asked_for_changes_no_result():
    area = {"EXTENT": f"500000,501000,5000000,5001000 [{CRS}]", "PIXEL_SIZE": 20}
    alone = rasters(**FAULTED, **area)[1].values
    for north in (1050, 9000):
        more = {"TARGETS": gis.points([500], [north], crs=CRS), "PREDICTIONS": "memory:"}
        assert_array_equal(rasters(**FAULTED, **area, **more)[1].values, alone)
    boxes = gis.box(400, 800, 600, 990), gis.box(400, 1100, 600, 1500)
    one, both = (
        columns("zones", "OUTPUT", **FAULTED, ZONES=gis.polygons(*boxes[:n], crs=CRS))
        for n in (1, 2)
    )
    assert_allclose([one["mean"][0], one["stderr"][0]], [both["mean"][0], both["stderr"][0]])


def test_a_fault_through_a_dry_area_leaves_no_trace():
    x, y, _ = scattered(80)
    rain = 40 * np.maximum(1 - np.hypot(x - 500, y - 1000) / 500, 0) ** 2
    options = {"INPUT": gis.points(x, y, z=rain), "FIELD": "z", "EXTENT": gis.extent()}
    _, mapped, stderr = rasters(
        outputs=("OUTPUT", "STDERR"), **options, PIXEL_SIZE=4, BARRIERS=line((430, 0), (570, 1000))
    )
    x, y, errors = mapped.x - gis.EAST, mapped.y - gis.NORTH, stderr.values
    beside, dry = abs(x - 430 - 0.14 * y) < 30, y < 350
    assert mapped.values[dry].max() == 0
    assert errors[dry & beside].mean() < 0.01 * rain.max()
    # A lattice would show as a dip in each of its cells.
    wet = errors[10:80, 50:110]
    assert np.count_nonzero(np.diff(np.sign(np.diff(wet))) > 0) / len(wet) < 4


@pytest.mark.parametrize("options", [{}, {"MIN_VALUE": 0}, {"ROBUST": True}])
def test_one_negative_gauge_reads_as_dry(tmp_path, options):
    clean = tmp_path / "clean.csv"
    clean.write_text((FILES / "one_negative.csv").read_text().replace("-0.1", "0"))
    (result, spoilt), (_, control) = (
        rasters(INPUT=path, FIELD="z", CRS=CRS, PIXEL_SIZE=200, **options)
        for path in (FILES / "one_negative.csv", clean)
    )
    assert_array_equal(spoilt.values, control.values)
    assert np.mean(spoilt.values == 0) > 0.5
    assert "as far as -0.1, and count as 0" in result["warnings"]


def test_two_stations_at_zero_do_not_abolish_frost():
    options = {"INPUT": FILES / "frost.csv", "FIELD": "z", "CRS": CRS, "COVARIATE_FIELDS": ["t"]}
    peak = gis.points([5000], [5000], crs=CRS, t=[1500.0])
    rows = columns("probability", "PREDICTIONS", **options, TARGETS=peak, THRESHOLD=0)
    assert rows["predicted"][0] == pytest.approx(-2, abs=0.5)
    assert rows["probability"][0] < 0.05


def test_a_guessed_floor_is_said_and_can_be_lifted():
    options = {"INPUT": DATA / "dry_gauges.csv", "FIELD": "mm"}
    assert "If values can be lower, set MIN_VALUE" in gis.run("auto", **options)["log"]
    result, lifted = rasters(**options, MIN_VALUE=-100)
    assert "No estimate is below" not in result["log"]
    assert lifted.values.min() < 0


def test_nothing_but_censored_values():
    source = gis.stations(12, z=["<1", "<10"] * 6)
    options = {"INPUT": source, "FIELD": "z", "TARGETS": source}
    rows = columns("probability", "PREDICTIONS", **options, THRESHOLD=1)
    assert (rows["probability"][::2] == 0).all()
    assert (rows["upper"] < np.tile([1, 10], 6)).all()
    assert (rows["stderr"] > 0).all()
    with pytest.raises(QgsProcessingException, match="only to lie above its limit"):
        gis.run("auto", INPUT=gis.stations(12, z=[">100"] * 12), FIELD="z")


@pytest.mark.parametrize("count", [1500, 3001])
def test_many_non_detects_leave_the_stated_error_true(count):
    rng = np.random.default_rng(0)
    field, (x, y), (u, v) = (
        matern(rng, 2.5, 200),
        *(rng.uniform(0, 1000, (2, n)) for n in (count, 500)),
    )
    z = np.exp(field(x, y) + 0.5 * rng.normal(size=count))
    options = {
        "INPUT": gis.points(x, y, z=z),
        "FIELD": "z",
        "DETECTION_LIMIT": np.quantile(z, 0.2).item(),
    }
    result = gis.run("auto", **options, TARGETS=gis.points(u, v), PREDICTIONS="memory:")
    rows, truth = gis.read_table(result["PREDICTIONS"]), np.exp(field(u, v) + 0.5**2 / 2)
    stated, true = (
        np.mean((rows["stderr"] / truth) ** 2),
        np.mean((rows["predicted"] / truth - 1) ** 2),
    )
    assert 0.75 < np.sqrt(stated / true) < 1.45


def test_one_distribution_is_behind_a_zones_error_its_interval_and_the_realisations():
    options = {
        "INPUT": FILES / "one_wet_gauge.csv",
        "FIELD": "rain",
        "CRS": CRS,
        "COVARIATES": [str(FILES / "radar_one_day.tif")],
    }
    zone = columns("zones", "OUTPUT", **options, ZONES=FILES / "one_basin.geojson")
    draws = rasters("simulate", **options, MASK=FILES / "one_basin.geojson", COUNT=300, SEED=1)[1]
    means, stderr = np.nanmean(draws.bands, axis=(1, 2)), zone["stderr"][0]
    assert means.mean() == pytest.approx(zone["mean"][0], abs=0.2 * stderr)
    assert means.std() == pytest.approx(stderr, rel=0.2)
    assert 0.9 < np.mean((zone["lower"] <= means) & (means <= zone["upper"])) < 0.99


def test_probabilities_never_rise_with_the_threshold():
    options = {"INPUT": DATA / "dry_gauges.csv", "FIELD": "mm", "OF": 1, "PIXEL_SIZE": 0.2}
    probabilities = [
        rasters("probability", ("PROBABILITY",), **options, THRESHOLD=limit)[1].values
        for limit in (-1, 0, 1e-6, 0.01, 1)
    ]
    assert np.diff(probabilities, axis=0).max() <= 1e-6
    assert_allclose(probabilities[1], probabilities[2], atol=0.01)


def test_a_known_edge_beyond_the_limits_is_refused():
    options = {"INPUT": bowl(12, 0), "FIELD": "z", "MASK": disc(), "EDGE_VALUE": 0, "MIN_VALUE": 2}
    with pytest.raises(QgsProcessingException, match=r"edge \(0\) lies beyond"):
        gis.run("simulate", **options, OUTPUT=TEMPORARY)


def test_a_ceiling_holds_in_every_output_of_a_logarithm():
    x, y, field = noisy_field(40, 1)
    z = 10 * special.expit(2 * (field - field.mean()) - 1)
    options = {
        "INPUT": gis.points(x, y, z=z),
        "FIELD": "z",
        "TRANSFORM": 2,
        "MAX_VALUE": 10,
        **SQUARE,
    }
    _, mapped, stderr = rasters(outputs=("OUTPUT", "STDERR"), **options)
    draws = rasters("simulate", **options, COUNT=200, SEED=1)[1].bands
    assert draws.max() <= 10
    assert np.abs(draws.mean(axis=0) - mapped.values).mean() < 0.15 * stderr.values.mean()
    assert stderr.values.mean() == pytest.approx(draws.std(axis=0).mean(), rel=0.1)


def test_directions_are_given_between_their_limits():
    x, y, _ = scattered(40)
    options = {"INPUT": gis.points(x, y, z=x / 25 - 20), "FIELD": "z", "CIRCULAR": True, **SQUARE}
    mapped = rasters(**options, MIN_VALUE=-180, MAX_VALUE=180)[1]
    assert_allclose(mapped.values, (mapped.x - gis.EAST) / 25 - 20, atol=3)
    with pytest.raises(QgsProcessingException, match="all the way round"):
        gis.run("auto", **options, MIN_VALUE=0, MAX_VALUE=90)


def test_three_exact_wells_give_their_plane():
    path = FILES / "water_table_3_wells.csv"
    x, y, head = np.loadtxt(path, delimiter=",", skiprows=1).T
    area = {"EXTENT": f"500000,500100,5200100,5200200 [{CRS}]", "PIXEL_SIZE": 2}
    table = rasters(INPUT=path, FIELD="head", CRS=CRS, EXACT=True, **area)[1].values.astype(float)
    plane = np.linalg.solve(np.column_stack([x - x[0], y - y[0], np.ones(3)]), head)
    south, east = np.gradient(table)
    turned = np.abs(np.angle((east - 1j * south) / complex(*plane[:2]), deg=True))
    assert np.quantile(turned, 0.95) < 20
