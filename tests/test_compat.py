"""What `compat` assumes of PyPSA and linopy holds as installed, and no other module assumes it."""

import ast
import logging
import pickle
import re
import warnings
from pathlib import Path

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.columns import active

PACKAGE = Path(compat.__file__).parent
PUBLIC_MODULES = ("pypsa", "pypsa.geo", "linopy")
UNDOCUMENTED = {"label_index", "solver_model", "assign_result"}
BUILT_BY_HAND = {"LinearExpression", "Variable", "Constraint"}
OURS = ("self", "cls", "compat")


def town(cost=2.0):
    """A demand of 3 and 5 MW, and a plant of 1 MW that may grow at 10 for each MW."""
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", "town")
    n.add("Load", "demand", bus="town", p_set=[3.0, 5.0])
    sizing = {"p_nom": 1, "p_nom_extendable": True, "capital_cost": 5 * cost}
    n.add("Generator", "plant", bus="town", marginal_cost=cost, **sizing)
    return n


@pytest.fixture(scope="module")
def solved():
    n = town()
    n.optimize(include_objective_constant=True, log_to_console=False)
    return n


@pytest.fixture
def gappy():
    """Minimise x₀ + 2·x₂ with x₀ + x₂ ≥ 3 and x₂ ≥ 1. Labels and positions differ, in columns and rows."""
    m, index = linopy.Model(), pd.RangeIndex(3, name="i")
    x = m.add_variables(0, coords=[index], name="x", mask=pd.Series([True, False, True], index))
    m.add_constraints(x.isel(i=0) >= -9, name="gone")
    lhs = compat.linear_expression(m, np.array([[0, 2], [-1, 2]]), np.ones((2, 2)), ["row"], {"row": [0, 1]})
    m.add_constraints(lhs >= pd.Series([3, 1], pd.Index([0, 1], name="row")), name="rows")
    m.remove_constraints("gone")
    m.objective = compat.linear_expression(m, np.array([0, 2]), np.array([1.0, 2.0]), [], {})
    return m


def test_the_model_is_found_without_a_warning_and_left_out_of_a_copy(solved, caplog):
    with caplog.at_level(logging.WARNING):
        assert compat.model_of(pypsa.Network()) is None
    assert not caplog.records
    copied = compat.without_model(solved)
    assert compat.model_of(solved) is solved.model
    assert compat.model_of(copied) is None
    assert copied.objective == pytest.approx(4 * 10 + 8 * 2)


def test_the_objective_and_its_constant_can_be_set(solved):
    n = compat.without_model(solved)
    compat.set_objective(n, 7.0)
    compat.add_to_objective_constant(n, -4.0)
    assert (n.objective, n.objective_constant) == (7.0, 10 - 4)
    compat.set_objective(n, None)
    assert not n.is_solved


@pytest.mark.parametrize("semantics", ["legacy", "v1"])
def test_a_model_of_some_periods(semantics, solved):
    n = town()
    n.investment_periods = [2030, 2040]
    with linopy.options as options, warnings.catch_warnings():
        options["semantics"] = semantics
        n.optimize.create_model(
            n.snapshots[1:], multi_investment_periods=True, include_objective_constant=True
        )
        warnings.simplefilter("error")
        with compat.multiindex_snapshots():
            n.model.add_variables(n.model["Generator-p"].lower, name="ours")
    assert list(compat.snapshots_of(n.model)) == [(2030, 1), (2040, 0), (2040, 1)]
    assert compat.is_multi_invest(n)
    assert not compat.is_multi_invest(solved)


def test_every_bus_is_in_one_nodal_balance():
    n = town()
    n.add("Bus", "hub")
    n.add("Generator", [f"plant {k}" for k in range(40)], bus="hub", p_nom=1)
    balances = compat.nodal_balances(n.optimize.create_model(include_objective_constant=True))
    assert sorted(list(rows.indexes["name"]) for rows in balances) == [["hub"], ["town"]]


def test_pypsas_errors_start_as_we_expect():
    with pytest.raises(ValueError, match=f"^{compat.NO_OBJECTIVE}"):
        town(cost=0.0).optimize.create_model(include_objective_constant=True)
    n = town()
    n.add("Bus", "island")
    n.add("Load", "stranded", bus="island", p_set=1)
    with pytest.raises(ValueError, match=f"^{compat.EMPTY_BALANCE}"):
        n.optimize.create_model(include_objective_constant=True)


def test_post_processing_is_replaced_once_and_our_quick_one_gives_the_same(solved):
    n = town()
    compat.replace_next_post_processing(n, compat.post_process)
    n = pickle.loads(pickle.dumps(n))
    n.optimize(include_objective_constant=True, log_to_console=False)
    assert n.sub_networks.empty
    for column in ("p", "v_ang", "marginal_price"):
        np.testing.assert_allclose(n.buses_t[column], solved.buses_t[column])
    n.optimize.post_processing()
    assert len(n.sub_networks) == 1


def test_no_sub_network_is_made_for_a_grid_without_lines(monkeypatch):
    n = town()
    compat.replace_next_post_processing(n, compat.post_process)
    n.optimize.create_model(include_objective_constant=True)
    monkeypatch.setattr(pypsa.Network, "determine_network_topology", lambda *_, **__: pytest.fail("it was"))
    assert n.optimize.solve_model(log_to_console=False)[0] == "ok"


def test_pypsas_tables_and_keywords():
    assert compat.NOMINAL_COLUMNS.items() >= {("Link", "p_nom"), ("Line", "s_nom"), ("Store", "e_nom")}
    assert {"multi_investment_periods", "include_objective_constant"} <= compat.MODEL_KEYWORDS
    assert {"io_api", "log_fn"} <= compat.LINOPY_KEYWORDS
    inputs = {"capital_cost": 0.0, "overnight_cost": 100.0, "discount_rate": 0.0, "fom_cost": 1.0}
    assert compat.periodized_cost(**inputs, lifetime=20.0, nyears=1.0) == pytest.approx(100 / 20 + 1)


def test_labels_are_those_of_the_matrices(gappy):
    assert gappy.matrices.A.toarray().tolist() == [[1, 1], [0, 1]]
    assert compat.column_labels(gappy).tolist() == [0, 2]
    assert compat.row_labels(gappy).tolist() == [1, 2]
    assert compat.columns_of(gappy, np.array([2, 0])).tolist() == [1, 0]
    assert compat.label_count(gappy) == 3
    labels, coefficients = compat.terms_of(gappy.constraints["rows"])
    assert (labels.tolist(), coefficients.tolist()) == ([[0, 2], [-1, 2]], [[1, 1], [0, 1]])


@pytest.mark.parametrize("scaling", [1.0, 8.0])
def test_an_assigned_result_is_like_a_solvers(gappy, scaling):
    gappy.objective.scaling = scaling
    compat.assign_result(gappy, "optimal", np.array([2.0, 1.0]), np.array([1.0, 1.0]), 4.0)
    for _ in ("ours", "HiGHS's"):
        np.testing.assert_allclose(gappy["x"].solution, [2, np.nan, 1])
        np.testing.assert_allclose(gappy.constraints["rows"].dual, [1, 1])
        assert (gappy.status, compat.model_bound(gappy, is_mip=False)) == ("ok", pytest.approx(4))
        gappy.solve("highs", log_to_console=False)


@pytest.mark.parametrize(
    "solver", sorted({"highs", "scip", "gurobi", "cplex"} & set(linopy.licensed_solvers))
)
def test_the_bound_of_a_model_with_integers(solver):
    m = linopy.Model()
    x = m.add_variables(0, name="x", integer=True)
    m.add_constraints(x >= 1.5)
    m.objective = 3 * x
    m.objective.scaling = 4.0
    m.solve(solver)
    assert compat.model_bound(m, is_mip=True) == pytest.approx(6)


def test_an_absent_variable_is_zero_and_a_right_side_can_be_set(gappy):
    rows = gappy.constraints["rows"]
    compat.set_right_side(rows, rows.rhs + 1)
    gappy.add_constraints(compat.as_expression(gappy["x"]) <= 9, name="cap")
    gappy.solve("highs", log_to_console=False)
    assert gappy.objective.value == pytest.approx(2 + 2 * 2)
    assert compat.objective_scaling(gappy) == 1


def test_a_models_scenarios(solved):
    n = town()
    n.set_scenarios({"mild": 0.5, "cold": 0.5})
    model = n.optimize.create_model(include_objective_constant=False)
    assert (list(compat.scenarios_of(model)), list(compat.scenarios_of(solved.model))) == (
        ["mild", "cold"],
        [],
    )


def test_inputs_are_pypsas_own_and_name_their_curves():
    n = town()
    n.add("Generator", "curved", bus="town", p_nom=1, marginal_cost={0: 1.0, 0.5: 1.0, 1: 2.0}, owner="us")
    inputs = set(compat.input_attributes(n.c["Generator"]))
    assert {"p_nom", "piecewise marginal_cost"} <= inputs and not {"p_nom_opt", "owner"} & inputs
    assert list(compat.piecewise_curves(n.c["Generator"], "marginal_cost").columns.unique("name")) == [
        "curved"
    ]
    assert compat.piecewise_curves(n.c["Generator"], "capital_cost").empty


@pytest.mark.parametrize("cyclic", [False, True])
def test_what_a_delayed_link_delivers_comes_from_earlier(cyclic):
    sources, arrives = compat.delay_sources(pypsa.Network(snapshots=range(3)), np.arange(3), 1, cyclic)
    assert list(np.asarray(sources)[arrives]) == ([2, 0, 1] if cyclic else [0, 1])


def test_an_error_undoes_writes_in_place_and_a_whole_solve():
    n = town()
    with pytest.raises(ZeroDivisionError), compat.restored_on_error(n):
        n.generators.loc["plant", "marginal_cost"] = 7.0
        n.loads_t.p_set.iloc[0, 0] = 1.0
        n.optimize(include_objective_constant=False)
        raise ZeroDivisionError
    assert (n.generators.marginal_cost.item(), n.loads_t.p_set.iloc[0, 0]) == (2, 3)
    assert not n.is_solved and n.generators_t.p.empty and compat.model_of(n) is None


def test_the_scalings_are_those_in_the_matrices(gappy):
    gappy["x"].scaling, gappy.constraints["rows"].scaling = 4.0, 3.0
    rows, values = compat.scalings(gappy, matrices := gappy.matrices)
    assert (matrices.A.toarray() * values / rows[:, None]).tolist() == [[1, 1], [0, 1]]


def private_uses(source, private):
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Attribute(value=owner, attr=name) if getattr(owner, "id", "") not in OURS:
                if name in private | UNDOCUMENTED:
                    yield name
            case ast.Call(func=ast.Attribute(value=ast.Name(id="linopy"), attr=name)) if (
                name in BUILT_BY_HAND
            ):
                yield name
            case ast.Constant(value=str(text)) if re.fullmatch(rf"{compat.TERM}|\S*nodal_balance", text):
                yield text
            case ast.Import() | ast.ImportFrom():
                for name in [node.module or ""] if hasattr(node, "module") else [a.name for a in node.names]:
                    if name.split(".")[0] in PUBLIC_MODULES and name not in PUBLIC_MODULES:
                        yield name


def test_no_other_module_uses_a_private_name(solved):
    m = solved.model
    owners = solved, solved.c["Bus"], solved.optimize, m, m.variables, m.constraints, m["Generator-p"]
    private = {name for owner in owners for name in dir(owner) if re.match("_[a-z]", name)}
    found = {
        (path.relative_to(PACKAGE).as_posix(), name)
        for path in PACKAGE.rglob("*.py")
        for name in private_uses(path.read_text(encoding="utf-8"), private)
    }
    known = {"_model", "label_index", "pypsa.costs", "LinearExpression"}
    assert {name for path, name in found if path == "compat.py"} >= known
    assert not {(path, name) for path, name in found if path != "compat.py"}


@pytest.mark.parametrize("component", ["Generator", "Load"])
def test_components_exist_in_the_periods_that_pypsa_says(component):
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.set_investment_periods([2030, 2040, 2050])
    n.add("Bus", "a")
    life = {"build_year": [0, 2040, 2030, 2031], "lifetime": [float("inf"), 10, 20.5, 20]}
    names = ["old", "brief", "off", "late"]
    n.add(component, names, bus="a", active=[True, True, False, True], **life if component != "Load" else {})
    ours = active(n, component, n.c[component].static.index[::-1])
    assert ours.to_numpy().tolist() == n.c[component].get_activity_mask()[names[::-1]].to_numpy().tolist()
