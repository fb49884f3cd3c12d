import pytest

import gasgrid_pypsa as gg
from tests.surface.listing import current, promised, signature


@pytest.mark.parametrize("of_studies", [False, True], ids=["the rest", "study tables"])
def test_the_surface_is_as_promised(of_studies):
    before, now = promised(of_studies), current(of_studies)
    gone, new = ("\n  ".join(sorted(lines)) for lines in (before - now, now - before))
    assert not gone, f"These promises to users are broken:\n  {gone}"
    assert not new, f"If users may rely on these from now on, run `python -m tests.surface.listing`:\n  {new}"


def test_only_a_compatible_change_keeps_every_line():
    before = set(signature("f", lambda n, size=1, *, fast=False: None))
    assert before < set(signature("f", lambda n, size=1, *, more=None, fast=False: None))
    for changed in (
        lambda n, size=2, *, fast=False: None,
        lambda n, size=1: None,
        lambda n, more=None, size=1, *, fast=False: None,
        lambda n, *, size=1, fast=False: None,
        lambda n, size=1, *, fast=False, more: None,
    ):
        assert before - set(signature("f", changed))


def test_every_public_name_is_documented_and_nothing_else_is_offered():
    assert dir(gg) == gg.__all__
    assert not [name for name in gg.__all__ if not getattr(gg, name).__doc__]
