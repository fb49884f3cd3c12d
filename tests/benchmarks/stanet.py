"""Pressures against those of STANET, which pandapipes' test networks hold to 0.1 mbar.

python -m tests.benchmarks.stanet FOLDER

FOLDER is src/pandapipes/networks/network_files/stanet_test_networks/gas_cases of e2nIEE/pandapipes. Each
network is simulated as it is read. STANET solved those named _N with λ = 64/Re plus Nikuradse's, which
`simulate` does not offer, so they are run again with that λ in the column `friction`. The reader refuses
pumps: each becomes a compressor at the ratio that STANET found.
"""

import json
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

import gasgrid_pypsa as gg
from gasgrid_pypsa.io.pandapipes.elements import ambient


def records(table):
    frame = json.loads(table["_object"])
    return {
        i: dict(zip(frame["columns"], row, strict=True))
        for i, row in zip(frame["index"], frame["data"], strict=True)
    }


def read(path):
    content = json.loads(path.read_text(encoding="utf-8"))
    net = content["_object"]
    if "pump" not in net or not (pumps := records(net["pump"])):
        return gg.read(path), ""
    bar = {
        i: (row["p_stanet"] or 0) + ambient(row["height_m"]) for i, row in records(net["junction"]).items()
    }
    ends = [(row["from_junction"], row["to_junction"]) for row in pumps.values()]
    frame = {"columns": ["from_junction", "to_junction", "pressure_ratio"], "index": list(pumps)}
    frame["data"] = [[start, end, bar[end] / bar[start]] for start, end in ends]
    net["compressor"] = net.pop("pump") | {"_object": json.dumps(frame)}
    with tempfile.TemporaryDirectory() as folder:
        (changed := Path(folder) / path.name).write_text(json.dumps(content), encoding="utf-8")
        return gg.read(changed), ", pumps replaced"


def deviation(n):
    """Simulate, and return the worst deviation of a gauge pressure in mbar and in %."""
    gg.simulate(n)
    missed = abs(n.buses_t.pressure.iloc[0] - n.buses.elevation.map(ambient) - n.buses.p_stanet)
    return 1000 * missed.max(), 100 * (missed / abs(n.buses.p_stanet)).max()


def reynolds(n):
    pipes = n.links[n.links.gas_role == "pipe"]
    flow = abs(n.links_t.mass_flow.iloc[0][pipes.index])
    return 4000 * flow / (np.pi * pipes.diameter * n.carriers.viscosity.max())


def with_nikuradse(n):
    for _ in range(12):
        rough = (2 * np.log10(n.links.diameter / n.links.roughness) + 1.14) ** -2
        n.links["friction"] = (64 / reynolds(n).clip(lower=100) + rough).clip(upper=1)
        found = deviation(n)
    return found


def main(folder):
    logging.disable(logging.WARNING)
    print("| Network | Range, mbar | Least Re | Worst deviation, mbar | % | With STANET's λ, mbar | % |")
    print("| --- " * 7 + "|")
    for path in sorted(Path(folder).rglob("*.json"), key=lambda path: (path.stem.endswith("_N"), path.stem)):
        n, note = read(path)
        cells = [path.stem + note, f"{1000 * (n.buses.p_stanet.max() - n.buses.p_stanet.min()):.1f}"]
        own = "{:.2f} | {:.3f}".format(*deviation(n))
        cells += [f"{reynolds(n)[lambda numbers: numbers > 1].min():.0f}", own]
        cells.append("{:.2f} | {:.3f}".format(*with_nikuradse(n)) if path.stem.endswith("_N") else " | ")
        print("| " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main(sys.argv[1])
