import pytest

from tests.combinations.draw import CHANCES, draw
from tests.combinations.outcome import outcome
from tests.combinations.verify import faults_of

SEEDS = range(16)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_drawn_network_is_right_or_refused_by_name(seed):
    case = draw(seed)
    verdict, reasons = outcome(seed)
    invests_while_rolling = case.driver == "rolling" and "candidates" in case.features
    assert verdict == ("refused" if invests_while_rolling else "verified"), reasons


def test_the_seeds_draw_every_feature_and_driver():
    cases = [draw(seed) for seed in SEEDS]
    assert set().union(*(case.features for case in cases)) == set(CHANCES)
    assert {case.driver for case in cases} == {"whole", "sequential", "windows", "rolling"}


@pytest.mark.parametrize(
    ("component", "column", "name", "rule"),
    [
        ("Bus", "pressure", "b", "Weymouth in ab"),
        ("Link", "linepack", "ab", "linepack of ab"),
        ("Generator", "p", "import", "balance at a"),
        ("Generator", "p", "import", "the objective"),
    ],
)
def test_the_verifier_finds_a_spoilt_result(solved, component, column, name, rule):
    frame = solved.n.c[component].dynamic[column]
    solved.n.c[component].dynamic[column] = frame.assign(**{name: frame[name] - 1})
    found = faults_of(solved)
    solved.n.c[component].dynamic[column] = frame
    assert any(fault.startswith(rule) for fault in found)


@pytest.fixture(scope="module")
def solved():
    plain = (case for case in map(draw, SEEDS) if not case.features & {"scenarios", "outage", "candidates"})
    case = next(case for case in plain if "linepack" in case.features)
    case.solve()
    assert not faults_of(case)
    return case
