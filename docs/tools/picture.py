"""Draw docs/belgium.png from the example's result: python docs/tools/picture.py results/exact-linepack.nc"""

import io
import sys
from pathlib import Path

from PIL import Image

import gasgrid_pypsa as gg

if __name__ == "__main__":
    drawn = io.BytesIO()
    gg.plot_map(gg.read(sys.argv[1])).savefig(drawn, format="png", dpi=90, bbox_inches="tight")
    few_colours = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    few_colours.save(Path(__file__).parents[1] / "belgium.png", optimize=True)
