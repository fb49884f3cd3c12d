"""Small, illustrative stand-ins for the files that the manual expects a reader to have."""

import shutil
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

import gasgrid_pypsa as gg
from tests.eur.standins import one_pipeline, small, solve_network
from tests.io import samples, test_scigrid
from tests.networks import gas_network, hours, one_pipe, solve


def provide(names):
    for name in names:
        path = Path(name.replace("*", "one"))
        if name in MAKERS and not path.exists():
            path.parent.mkdir(exist_ok=True)
            MAKERS[name](path)


def text(content):
    return lambda path: path.write_text(content, encoding="utf-8")


def gaslib(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("line.net", samples.LINE)
        archive.writestr("line.scn", samples.scn(well=100, town=100))


def network(path):
    n = one_pipe(100.0, hours(2))
    n.add("Bus", "grid", carrier="AC")
    n.add("Link", "plant", bus0=n.loads.bus.item(), bus1="grid", p_nom=100, efficiency=0.5)
    gg.write(n, path)


def result(path):
    gg.write(solve(one_pipe()), path)


def european_result(path):
    n = one_pipeline(400, 11250, demand=[5000.0] * 72)
    n.optimize(include_objective_constant=False)
    n.export_to_netcdf(path)


def regional_grid(path):
    n = gas_network({"gate": (12, 25), "town": (12, 25)})
    n.buses["level"] = "high-pressure"
    gg.add_pipes(n, "main", "gate", "town", length=20, diameter=304.8, build_year=1980, lifetime=50)
    n.add("Generator", "import", bus="gate", p_nom=np.inf)
    plant = {"carrier": "biomethane", "p_nom": 2.0, "build_year": 2030, "connection_length": 1.0}
    n.add("Generator", "farm", bus="town", **plant)
    n.add("Load", "homes", bus="town", sector="distribution", annual_demand=900_000)
    gg.write(n, path)


def shapefile(path):
    Path("shapes").mkdir()
    line = shapely.LineString([(500_000, 5_200_000), (504_000, 5_200_000)])
    gpd.GeoDataFrame({"NW": [12]}, geometry=[line], crs="EPSG:25832").to_file("shapes/pipes.shp")
    Path("shapes/pipes.prj").unlink()
    shutil.make_archive(path.stem, "zip", "shapes")


def scigrid(path):
    """The sample's tables, with a chain of pipes long enough to cluster."""
    tables = test_scigrid.TABLES
    first = tables["PipeSegments"][0] | {"country_code": ["NL", "NL"]}
    chain = [
        first | {"node_id": [f"n{i}", f"n{i + 1}"], "long": [8 + i / 50, 8 + (i + 1) / 50], "lat": [50.0] * 2}
        for i in range(120)
    ]
    Path("tables").mkdir()
    test_scigrid.write(Path("tables"), tables=tables | {"PipeSegments": [*tables["PipeSegments"], *chain]})
    shutil.make_archive(path.stem, "zip", "tables")


def polygons(path):
    boxes = [shapely.box(4, 52, 12, 55), shapely.box(4, 49, 12, 52)]
    gpd.GeoDataFrame({"name": ["north", "south"]}, geometry=boxes, crs="EPSG:4326").to_file(path)


MAKERS = {
    "GasLib-40.zip": gaslib,
    "grid.net": text(samples.LINE),
    "winter.scn": text(samples.scn("winter", well=100, town=100)),
    "summer.scn": text(samples.scn("summer", well=50, town=50)),
    "network.nc": network,
    "year.nc": network,
    "result.nc": result,
    "results/*.nc": result,
    "base_s_50___2050.nc": european_result,
    "plain.nc": lambda path: solve_network(small(), path, hook=False),
    "physical.nc": lambda path: solve_network(small(), path),
    "regional.nc": regional_grid,
    "grid.zip": shapefile,
    "IGGIELGN.zip": scigrid,
    "regions_onshore.geojson": polygons,
}
