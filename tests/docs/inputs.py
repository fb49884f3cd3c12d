"""Small, illustrative stand-ins for the files that the manual expects a reader to have."""

import shutil
import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import shapely

import gasgrid_pypsa as gg
from tests.eur.standins import one_pipeline, solve_network
from tests.io import samples, test_scigrid
from tests.networks import hours, one_pipe, solve


def provide(names):
    for name in names:
        path = Path(name.replace("*", "one"))
        if name in MAKERS and not path.exists():
            path.parent.mkdir(exist_ok=True)
            MAKERS[name](path)


def gaslib(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("line.net", samples.LINE)
        archive.writestr("line.scn", samples.scn(well=100, town=100))


def network(path):
    gg.write(one_pipe(100.0, hours(2)), path)


def result(path):
    gg.write(solve(one_pipe()), path)


def european_result(path):
    n = one_pipeline(400, 11250)
    n.set_snapshots(pd.date_range("2013-01-14", periods=3))
    n.snapshot_weightings.loc[:, :], n.loads["p_set"] = 24.0, 5000.0
    n.optimize(include_objective_constant=False)
    n.export_to_netcdf(path)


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
    "network.nc": network,
    "year.nc": network,
    "results/*.nc": result,
    "base_s_50___2050.nc": european_result,
    "plain.nc": lambda path: solve_network(one_pipeline(400, 5000), path, hook=False),
    "physical.nc": lambda path: solve_network(one_pipeline(400, 5000), path),
    "grid.zip": shapefile,
    "IGGIELGN.zip": scigrid,
    "regions_onshore.geojson": polygons,
}
