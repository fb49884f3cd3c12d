"""A small study, and the ways to run it."""

import json
import os
import subprocess
import sys

import pandas as pd

from gasgrid_pypsa.workflow.config import load_config, parse_config

GASGRID = [sys.executable, "-c", "from gasgrid_pypsa.cli import main; main()"]

# Illustrative data. The pipe carries at most 10·√(50² − 30²) = 400 MW.
STUDY = {
    "config.yaml": "data: my data\nrationing: {homes: 100}\nscenarios:\n  base:\n",
    "my data/buses.csv": "name,carrier,pressure_min,pressure_max\na,gas,30,50\nb,gas,30,50\n",
    "my data/pipes.csv": "name,bus0,bus1,weymouth,p_nom\npipe,a,b,10,1000\n",
    "my data/generators.csv": "name,bus,p_nom,marginal_cost\nwell,a,1000,10\n",
    "my data/loads.csv": "name,bus,p_set,customer_class\ntown,b,500,homes\n",
}


def gasgrid(folder, *arguments):
    environment = os.environ | {"PATH": os.defpath}
    done = subprocess.run([*GASGRID, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    assert "Traceback" not in done.stdout + done.stderr
    return done


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def costs(folder):
    return pd.read_csv(folder / "results/summary.csv", index_col="scenario").objective.to_dict()


def config_of(folder, text):
    """Snakemake reads the config again, as the runner has written it."""
    write(folder, {"config.yaml": text})
    return parse_config(json.loads(load_config(folder / "config.yaml").as_json()), folder / "config.yaml")
