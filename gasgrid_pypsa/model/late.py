"""The gas grid in a model that was built before `prepare`, and so has no variables for the linepack Stores.

The Stores are added to the network all the same. Variables of our own stand for their level and their
dispatch, enter PyPSA's nodal balances, and become the Stores' results after the solve.
"""

from __future__ import annotations

import linopy
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas import auxiliary
from gasgrid_pypsa.components.gas.grid import anywhere
from gasgrid_pypsa.components.results import clear_results
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.model import hook
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.expressions import Terms, add_to_balances, dense, variable_labels
from gasgrid_pypsa.model.gas.flows import add_marginal_cost
from gasgrid_pypsa.settings import Settings

STAND_INS = {"Store-e": "Linepack-e", "Store-p": "Linepack-p"}
LATE_MARK = "gasgrid_late"


class LateContext(Context):
    """Hands out the stand-ins. Linepack Stores of an earlier solve keep their own rows, and so stay empty."""

    def variable(self, name: str, of: xr.Dataset | xr.DataArray) -> linopy.Variable:
        if name not in STAND_INS or not self._is_linepack(of):
            return super().variable(name, of)
        assert isinstance(of, xr.DataArray)
        return self.add_variables(STAND_INS[name], of)

    def drop_rows(self, name: str, where: xr.DataArray) -> None:
        if not (name.startswith("Store-") and self._is_linepack(where)):
            super().drop_rows(name, where)

    def _is_linepack(self, of: xr.Dataset | xr.DataArray) -> bool:
        return bool(of.indexes["name"].isin(_linepack_stores(self.n)).all())


@compat.multiindex_snapshots()
def define_late(n: pypsa.Network, settings: Settings) -> Context:
    """Do the work of `prepare` and `extra_functionality` on `n.model`."""
    for component in ("Line", "Transformer", "Link"):
        _refuse((chosen := columns.flag(n, component, "candidate")).index[chosen], "Candidates")
    _refuse(auxiliary.stale_rationing(n), "The Generators")
    before = _members(n)
    grid = hook.prepare_network(n, settings)
    _refuse(pd.Index(sorted(before ^ _members(n))), "The components")
    horizon, pipes = hook.model_horizon(n, settings), hook.stored_pipes(grid, settings)
    carried = auxiliary.carried_linepack(n, pipes, horizon)
    c = hook.define_grid(n, grid, settings, carried, LateContext).context
    auxiliary.hand_over(n, pipes, None)
    clear_results(n, horizon.positions)
    if STAND_INS["Store-p"] in c.model.variables:
        stores = c.model.variables[STAND_INS["Store-p"]].indexes["name"]
        release = Terms.of(variable_labels(c, STAND_INS["Store-p"], stores))
        add_to_balances(c, release, columns.static_table(n, "Store").bus[stores])
    c.model.parameters.attrs[LATE_MARK] = 1
    return c


def _refuse(names: pd.Index, what: str) -> None:
    if len(names):
        raise InputError(f"{what} {name_some(names)} need `gg.prepare(n)` before PyPSA builds its model")


def _linepack_stores(n: pypsa.Network) -> pd.Index:
    ours = auxiliary.auxiliary_names(n, "Store")
    return ours[columns.static_table(n, "Store").carrier[ours] == auxiliary.LINEPACK]


def _members(n: pypsa.Network) -> set[str]:
    tables = {name: columns.static_table(n, name) for name in ("Bus", "Generator", "Link", "Load", "Store")}
    tables["Store"] = tables["Store"].drop(_linepack_stores(n))
    return {f"{component} {name}" for component, table in tables.items() for name in table.index}


@compat.multiindex_snapshots()
def refund_marginal_costs(c: Context, excess: xr.DataArray) -> None:
    """Take out of the objective what Links' marginal costs have fallen by since it was built."""
    excess = c.horizon.select(excess)
    in_model = excess.indexes["name"].isin(c.model.variables["Link-p"].indexes["name"])
    excess = excess.isel(name=in_model & anywhere(excess > 0))
    if excess.sizes["name"]:
        add_marginal_cost(c, c.variable("Link-p", excess), -excess)


@compat.multiindex_snapshots()
def refund_port(c: Context, efficiency: xr.DataArray, buses: pd.Series) -> None:
    """Take out of the balances of `buses` what a port of some Links, which they no longer have, put in."""
    if len(buses):
        flows = Terms.of(variable_labels(c, "Link-p", buses.index))
        add_to_balances(c, flows.times(-dense(c, efficiency).to_numpy()), buses)
