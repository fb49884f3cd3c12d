"""GasLib: the time to convert each network, and all of GasLib-134's nominations beside one of them.

python tests/benchmarks/nominations.py REFERENCE_FOLDER
"""

import argparse
import tempfile
import time
import zipfile
from pathlib import Path

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import quieten


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def one_nomination(archive, folder):
    with zipfile.ZipFile(archive) as files:
        first = [min(name for name in files.namelist() if name.endswith(end)) for end in (".net", ".scn")]
        return gg.read([files.extract(name, folder) for name in first])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    folder = parser.parse_args().reference / "data" / "gaslib"
    quieten()
    with tempfile.TemporaryDirectory() as scratch:
        one = one_nomination(folder / "GasLib-134.zip", scratch)
        for archive in sorted(folder.glob("*.zip")):
            _, seconds = timed(lambda archive=archive: gg.write(gg.read(archive), Path(scratch) / "n.nc"))
            print(f"{archive.name}: converted in {seconds:.1f} s")
    _, single = timed(lambda: gg.optimize(one, log_to_console=False))
    n = gg.read(folder / "GasLib-134.zip")
    table, seconds = timed(lambda: gg.optimize_each(n, log_to_console=False))
    print(table.condition.value_counts().to_string(), f"\nThe physics holds: {gg.check(n).ok}")
    print(
        f"One: {single:.1f} s. All {len(table):,}: {seconds:.1f} s, {len(table) * single / seconds:.0f} "
        f"times faster."
    )


if __name__ == "__main__":
    main()
