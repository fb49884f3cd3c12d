"""Draw docs/belgium.png from the example's result: python docs/tools/picture.py results/exact-linepack.nc"""

import io
import sys
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import gasgrid_pypsa as gg

INCHES_HIGH = 5.6
"""Two plots side by side stay low enough for the README's first screen."""


def image(figure: Figure, inches_wide: float) -> Image.Image:
    figure.set_size_inches(inches_wide, INCHES_HIGH)
    figure.savefig(drawn := io.BytesIO(), format="png", dpi=100, bbox_inches="tight")
    return Image.open(drawn)


if __name__ == "__main__":
    data = gg.results(gg.read(sys.argv[1]))
    left, right = image(gg.plot_map(data), 6.6), image(gg.plot_route(data), 7.2)
    both = Image.new("RGB", (left.width + right.width, max(left.height, right.height)), "white")
    both.paste(left)
    both.paste(right, (left.width, 0))
    few_colours = both.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    few_colours.save(Path(__file__).parents[1] / "belgium.png", optimize=True)
