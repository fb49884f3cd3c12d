import gc
import os
from pathlib import Path

import pytest

os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"
os.environ["PYPSA_API__LEGACY_STRING_DTYPE"] = "true"
os.environ["PYPSA_PARAMS__OPTIMIZE__LOG_TO_CONSOLE"] = "false"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000, 20, 100)  # xarray makes so many small objects that collecting takes a seventh


@pytest.fixture(scope="session")
def reference():
    """The folder of reference cases and tools, which is not part of the project."""
    folder = Path(os.environ.get("GASGRID_REFERENCE", Path(__file__).parents[2] / "shared"))
    if not (folder / "cases").is_dir():
        pytest.skip("no reference cases: set GASGRID_REFERENCE to their folder")
    return folder


SLOW = {"workflow", "docs", "report", "studies", "eur", "cli", "benchmarks"}


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="the first case of every fourth test of the core")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        first = {item.nodeid.partition("[")[0]: item for item in reversed(items)}
        items[:] = [
            item
            for item in reversed(first.values())
            if not SLOW & set(item.nodeid.split("/")) and "reference" not in item.fixturenames
        ][::4]
    # The workflow's runs are the longest tests. Begun last, they would leave the other cores idle.
    items.sort(key=lambda item: item.path.name != "test_run.py")


def pytest_configure(config):
    import linopy.config

    if hasattr(linopy.config, "LinopySemanticsWarning"):  # PyPSA-Eur's linopy has only one semantics
        config.addinivalue_line("filterwarnings", "error::linopy.config.LinopySemanticsWarning")
