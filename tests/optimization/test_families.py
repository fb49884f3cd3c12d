"""The interface of nonlinear families: one from outside the package, and the derivatives of our own."""

from dataclasses import dataclass

import numpy as np
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.model.nonlinear.constraints import add_family
from gasgrid_pypsa.model.nonlinear.family import Family, Rows
from gasgrid_pypsa.model.roles import Role, describe
from gasgrid_pypsa.optimization.building import build
from gasgrid_pypsa.optimization.options import Solvers, parse_request
from gasgrid_pypsa.optimization.problem import Problem
from tests.networks import demand, gas_network, hours, random_mesh, supply


@dataclass(frozen=True)
class Cooling(Family):
    """power = flow · ((high / low)^0.3 − 1), which is not separable."""

    power: np.ndarray
    flow: np.ndarray
    low: np.ndarray
    high: np.ndarray

    VARIABLES = ("power", "flow", "low", "high")
    LINEAR = ("power",)
    PRESSURES = ("low", "high")

    def equation(self, power, flow, low, high):
        return flow * ((high / low) ** 0.3 - 1) - power

    @property
    def scale(self):
        return np.full(len(self), 30.0)

    @property
    def sizes(self):
        return np.outer([30.0, 400.0, 20.0, 20.0], np.ones(len(self)))

    def envelope(self, lower, upper):
        least = (lower[self.high] / upper[self.low]) ** 0.3 - 1
        return [Rows(self.planes([1, -least, 0, 0], len(lower)), 0, np.inf)]


def with_cooling(n, snapshots, before=0):
    model = n.model
    power = model.add_variables(0, coords=[snapshots], name="cooling")
    model.objective += 100 * power.sum()
    flow, pressure = model["Link-p"].sel(name="station"), model["Bus-pressure"]
    variables = power, flow, pressure.sel(name="a"), pressure.sel(name="b").roll(snapshot=before)
    add_family(n, Cooling(*(each.labels.to_numpy() for each in variables)))


def line(count=2):
    """400 MW need √(30² + 40²) = 50 bar at b. The station gets 40, and must give 45 at least."""
    n = gas_network({"a": (40, 40), "b": (45, 70), "c": (30, 70)}, hours(count))
    supply(n, "a", price=10)
    demand(n, "c", 400, firm=True)
    gg.add_compressors(n, "station", "a", "b", ratio_max=2, p_nom=1000)
    gg.add_pipes(n, "pipe", "b", "c", weymouth=10)
    return n


def cost_at(pressure):
    return 400 * 10 + 100 * 400 * ((pressure / 40) ** 0.3 - 1)


@pytest.mark.parametrize("method", ["exact", "sequential", "mpcc", "two-phase"])
def test_each_exact_method_and_its_bound_honour_a_family_from_outside(method):
    n = line()
    assert gg.optimize(n, method=method, linepack=False, extra_functionality=with_cooling)[1] == "optimal"
    assert n.objective == pytest.approx(2 * cost_at(50), rel=1e-4)
    assert n.meta["gasgrid"]["lower_bound"] == pytest.approx(2 * cost_at(45), rel=1e-6)
    by_flow = 100 * 400 * 0.3 * 1.25**0.3 / 50 * (400 / 10**2 / 50)
    assert n.buses_t.marginal_price["c"].to_numpy() == pytest.approx(cost_at(50) / 400 + by_flow, rel=1e-3)


def test_the_global_bound_proves_the_optimum_under_a_family_from_outside():
    n = line(1)
    gg.optimize(n, bound="global", extra_functionality=with_cooling)
    assert n.meta["gasgrid"]["lower_bound"] == pytest.approx(cost_at(50), rel=1e-4)
    assert n.meta["gasgrid"]["result_kind"] == "proven optimum"


def test_windows_and_single_snapshots_honour_a_family_from_outside():
    n = line(12)
    gg.optimize(n, linepack=False, window=4, overlap=1, extra_functionality=with_cooling)
    assert n.objective == pytest.approx(12 * cost_at(50), rel=1e-5)
    assert n.meta["gasgrid"]["engine"] == "windows, ipopt"
    each = gg.optimize_each(line(3), extra_functionality=with_cooling)
    assert each.objective.to_numpy() == pytest.approx(cost_at(50), rel=1e-5)


@pytest.mark.parametrize("method", ["taylor", "stepwise", "soc"])
def test_a_method_that_cannot_honour_a_family_refuses_it(method):
    with pytest.raises(gg.InputError, match="Cooling is nonlinear"):
        gg.optimize(line(), method=method, extra_functionality=with_cooling)


def test_a_family_over_several_snapshots_is_refused():
    with pytest.raises(gg.InputError, match="several snapshots"):
        gg.optimize(line(), extra_functionality=lambda *both: with_cooling(*both, before=1))


def test_labels_that_are_not_flat_are_refused():
    def add(n, snapshots):
        labels = n.model["Bus-pressure"].labels.to_numpy()
        add_family(n, Cooling(*[labels] * len(Cooling.VARIABLES)))

    with pytest.raises(gg.InputError, match="flat array"):
        gg.optimize(line(), extra_functionality=add)


def test_our_families_have_the_derivatives_of_their_equations():
    n = random_mesh(0, 2)
    n.links.loc[n.links.index[0], ["p_nom_extendable", "capital_cost"]] = True, 1.0
    n.add("Bus", "power")
    n.add(
        "Link", "plant", bus0=n.buses.index[0], bus1="power", p_nom=100, output_linear=0.5, output_cubic=-1e-6
    )
    nonlinear = Problem.of(build(n, None, parse_request({}))).nonlinear
    assert [type(family).__name__ for family in nonlinear] == ["Weymouth", "HeatRateCurves", "Bilinear"]
    x = np.random.default_rng(0).uniform(30, 60, nonlinear.columns.max() + 1)
    for family in nonlinear:
        assert family.residual(x) == pytest.approx(Family.residual(family, x))
        assert family.gradient(x) == pytest.approx(Family.gradient(family, x), rel=1e-5, abs=1e-7)
        own = family.hessian(x)
        for pair, values in Family.hessian(family, x).items():
            assert values == pytest.approx(own.get(pair, 0.0), rel=1e-3, abs=1e-4)


def test_rows_and_columns_know_their_snapshot_component_and_role():
    n = line(3)
    problem = Problem.of(build(n, None, parse_request({})))
    pressures = problem.columns.only(problem.columns.role == Role.PRESSURE)
    found = describe(n.model, pressures, rows=False).assign(at=pressures.snapshot)
    assert set(map(tuple, found.to_numpy())) == {
        ("Bus-pressure", bus, str(time), at) for bus in "abc" for at, time in enumerate(n.snapshots)
    }
    balances = problem.rows.role == Role.GAS_BALANCE
    at_c = describe(n.model, problem.rows.only(balances), rows=True).name == "c"
    assert problem.program.row_lower[balances].tolist() == (400 * at_c).tolist()


def test_a_result_names_its_engine_and_options_but_no_credential():
    n = line()
    gg.optimize(n, method="sequential", solver_options={"random_seed": np.int64(3)})
    assert n.meta["gasgrid"]["engine"] == "successive linear programming, highs"
    assert n.meta["gasgrid"]["solver_options"] == {"random_seed": 3}
    options = {"WLSSecret": "abc", "LicenseID": 7, "Threads": 2}
    assert Solvers("gurobi", options).record["solver_options"] == dict.fromkeys(options, "(hidden)") | {
        "Threads": 2
    }
