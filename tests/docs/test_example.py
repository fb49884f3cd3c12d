import pytest

import gasgrid_pypsa as gg
from tests.docs.snippets import ROOT


def weymouth(n):
    return gg.as_dataset(n, "pipes").weymouth.isel(snapshot=0).to_series().to_dict()


def test_the_examples_pipes_have_the_published_constants_and_follow_their_diameter():
    n, published = gg.read(ROOT / "config" / "data"), weymouth(gg.read(ROOT / "config" / "adequacy"))
    assert weymouth(n) == pytest.approx(published, rel=5e-4)
    n.links.loc["pipe 20", "diameter"] *= 2
    assert weymouth(n)["pipe 20"] == pytest.approx(2**2.5 * published["pipe 20"], rel=5e-4)
