"""Helpers that write the columns for add-on grids, border limits and flow costs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import CARRIER_SHARE, FLOWS, cost_column
from gasgrid_pypsa.components.gas.add import Names, only_given
from gasgrid_pypsa.components.record import require_network, unchanged_on_error
from gasgrid_pypsa.components.regions import zones
from gasgrid_pypsa.components.regions.faults import share_faults, value_faults
from gasgrid_pypsa.errors import Fault, InputError, name_some, suggestion

Shares: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame
Value: TypeAlias = float | pd.Series


@unchanged_on_error
def add_grid_allocation(
    n: pypsa.Network,
    regional_bus: str,
    *,
    demand: Shares,
    generation: Shares | None = None,
    generation_by_carrier: Mapping[str, Shares] | None = None,
) -> None:
    """Spread the generation and the demand of a bus over grid buses, in place of any earlier shares.

    Each set of shares sums to 1. It maps grid buses to numbers, or is a DataFrame with a column for each,
    over snapshots or periods.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    regional_bus : str
        The bus that stands for the whole region. It keeps its components.
    demand : dict, pandas.Series or pandas.DataFrame
        The shares of its demand.
    generation : dict, pandas.Series or pandas.DataFrame, optional
        The shares of its generation, for the carriers that have none of their own.
    generation_by_carrier : dict, optional
        A set of shares for each of these carriers.

    Returns
    -------
    None

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["land", "north", "south"])
    >>> gg.add_grid_allocation(n, "land", demand={"north": 0.2, "south": 0.8}, generation={"north": 1})
    >>> n.buses.demand_share.dropna().to_dict()
    {'north': 0.2, 'south': 0.8}
    """
    require_network(n)
    sets = {"demand_share": demand} | ({} if generation is None else {"generation_share": generation})
    sets |= {f"{CARRIER_SHARE}{carrier}": own for carrier, own in (generation_by_carrier or {}).items()}
    arrays = {column: _array(n, column, shares) for column, shares in sets.items()}
    buses = _names([bus for array in arrays.values() for bus in array.indexes["name"]])
    parents, parent = zones.labels(n, "regional_bus"), str(regional_bus)
    faults = [*_unknown("Bus", buses.union([parent]), parents.index)]
    for bus, other in parents[parents.index.isin(buses) & ~parents.isin(["", parent])].items():
        faults.append(Fault("Bus", str(bus), "regional_bus", other, f"none, to give it shares of '{parent}'"))
    if buses.empty:
        faults.append(Fault("Bus", parent, "demand", None, "the shares of its grid buses"))
    if faults:
        raise InputError(faults)
    _checked(n, buses.union([parent]), lambda: _allocate(n, parent, buses, arrays), share_faults)


@unchanged_on_error
def add_border_limit(n: pypsa.Network, regions: Names, share: Value, *, carrier: str | None = None) -> None:
    """Limit the net imports and the net exports of regions to a share of their border capacity.

    Parameters
    ----------
    n : pypsa.Network
        The network, whose buses in these regions get a `border_share`.
    regions : str or list of str
        Values of the buses' `region`, or the names of regional buses that have none.
    share : float or pandas.Series
        A number, or a Series over snapshots or periods.
    carrier : str, optional
        Chooses the commodity, where a region has several.

    Returns
    -------
    None

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["home", "abroad"], region=["land", ""])
    >>> _ = n.add("Line", "border", bus0="abroad", bus1="home", x=0.1, s_nom=100.0)
    >>> gg.add_border_limit(n, "land", 0.7)
    >>> n.buses.border_share.dropna().to_dict()
    {'home': 0.7}
    """
    require_network(n)
    _set(n, _region_buses(n, regions, carrier), {"border_share": share})


@unchanged_on_error
def add_flow_costs(
    n: pypsa.Network,
    buses: Names | None = None,
    *,
    regions: Names | None = None,
    carrier: str | None = None,
    production: Value | None = None,
    consumption: Value | None = None,
    imports: Value | None = None,
    exports: Value | None = None,
    net_imports: Value | None = None,
    net_generation: Value | None = None,
    **prices: Value,
) -> None:
    """Put prices per MWh on the flows of buses, or of whole regions.

    A price is a number, or a Series over snapshots or periods. The objective gains price times flow.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    buses : str or list of str, optional
        Price the flows of each of these buses.
    regions : str or list of str, optional
        Or price the flows of each of these regions as a whole.
    carrier : str, optional
        Chooses the commodity, where a region has several.
    production, consumption : float or pandas.Series, optional
        The prices on generation and on demand, of either sign.
    imports, exports : float or pandas.Series, optional
        The prices on what each branch brings in and takes out, at least 0. Transit pays both.
    net_imports : float or pandas.Series, optional
        The price on imports less exports, of either sign. Net exports earn it.
    net_generation : float or pandas.Series, optional
        The price on production less consumption where that is positive, at least 0.
    **prices
        Any other keyword is refused, with the name of the nearest flow.

    Returns
    -------
    None

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["home", "abroad"], region=["land", ""])
    >>> _ = n.add("Line", "border", bus0="abroad", bus1="home", x=0.1, s_nom=100.0)
    >>> gg.add_flow_costs(n, regions="land", imports=5.0)
    >>> n.buses.region_import_cost.dropna().to_dict()
    {'home': 5.0}
    """
    require_network(n)
    if (buses is None) == (regions is None) or (carrier is not None and regions is None):
        raise InputError("add_flow_costs: give either `buses`, or `regions` and perhaps their `carrier`")
    prices |= only_given(production=production, consumption=consumption, imports=imports, exports=exports)
    prices |= only_given(net_imports=net_imports, net_generation=net_generation)
    chosen = _names(buses) if regions is None else _region_buses(n, regions, carrier)
    faults = [*_unknown("Bus", chosen, columns.static_table(n, "Bus").index)]
    faults += _unknown("Flow", _names(list(prices)), pd.Index(list(FLOWS)))
    if faults or not prices:
        raise InputError(faults or f"add_flow_costs: give a price for one of {', '.join(FLOWS)}")
    scope = "bus" if regions is None else "region"
    _set(n, chosen, {cost_column(flow, scope): price for flow, price in prices.items()})


def _names(names: Names | None) -> pd.Index:
    return pd.Index(np.atleast_1d(np.asarray(names, object)), dtype=object).map(str).unique()


def _unknown(kind: str, names: pd.Index, known: pd.Index) -> Iterator[Fault]:
    for name in names.difference(known):
        hint = suggestion(name, known) or f", of {name_some(known, 6) or 'which there are none'}"
        yield Fault(kind, name, "", None, f"the name of a {kind.lower()}{hint}")


def _region_buses(n: pypsa.Network, regions: Names, carrier: str | None) -> pd.Index:
    region, commodity, wanted = zones.regions(n), zones.commodities(n), _names(regions)
    faults = [*_unknown("Region", wanted, pd.Index(region[region != ""].unique()))]
    chosen = region.isin(wanted) & (region != "")
    meant = commodity.isin(commodity[columns.text(n, "Bus", "carrier") == carrier]) | (carrier is None)
    for name, own in commodity[chosen].groupby(region):
        if own[meant].nunique() != 1:
            faults.append(Fault("Region", name, "carrier", carrier, f"one of {name_some(own.unique())}"))
    if faults:
        raise InputError(faults)
    return region.index[chosen & meant]


def _array(n: pypsa.Network, column: str, values: Shares) -> xr.DataArray:
    """Label numbers by bus, and by snapshot if they are a DataFrame."""
    try:
        if not isinstance(values, pd.DataFrame):
            series = pd.Series(values if isinstance(values, pd.Series) else dict(values), dtype=float)
            return columns.per_name(series, _distinct(series.index))
        by_period = n.has_periods and values.index.nlevels == 1 and values.index.isin(n.periods).all()
        rows = n.snapshots.get_level_values("period") if by_period else n.snapshots
        coords = columns.snapshot_coords(n.snapshots).assign(name=_distinct(values.columns))
        return xr.DataArray(values.loc[rows].to_numpy(float), coords=coords, dims=("snapshot", "name"))
    except (KeyError, TypeError, ValueError) as error:
        expected = "one number for each bus, or for each bus and each snapshot or period"
        raise InputError(f"{column}: cannot use what was given; expected {expected}") from error


def _distinct(buses: pd.Index) -> pd.Index:
    if not buses.is_unique:
        raise ValueError("a bus is named twice")
    return pd.Index(buses.map(str), dtype=object, name="name")


def _set(n: pypsa.Network, buses: pd.Index, values: dict[str, Value]) -> None:
    arrays = {}
    for column, value in values.items():
        by_bus = dict.fromkeys(buses, value)
        arrays[column] = _array(n, column, pd.DataFrame(by_bus) if isinstance(value, pd.Series) else by_bus)
    _checked(n, buses, lambda: _write(n, arrays))


def _write(n: pypsa.Network, arrays: dict[str, xr.DataArray]) -> None:
    for column, array in arrays.items():
        _clear(n, column, array.indexes["name"])
        columns.put(n, "Bus", column, array)


def _clear(n: pypsa.Network, column: str, buses: pd.Index) -> None:
    columns.put(n, "Bus", column, columns.per_name(np.full(len(buses), np.nan), buses))


def _allocate(n: pypsa.Network, parent: str, buses: pd.Index, arrays: dict[str, xr.DataArray]) -> None:
    parents = zones.labels(n, "regional_bus")
    earlier = parents.index[parents == parent]
    for column in zones.regional_columns(n):
        if column.startswith(("generation_share", "demand_share")) and len(earlier):
            _clear(n, column, earlier)
    parents = parents.mask(parents == parent, "").mask(parents.index.isin(buses), parent)
    table = n.c["Bus"].static
    table["regional_bus"] = parents[table.index.get_level_values(-1)].to_numpy(object)
    _write(n, arrays)


def _checked(
    n: pypsa.Network,
    buses: pd.Index,
    change: Callable[[], None],
    more_faults: Callable[[pypsa.Network], Iterator[Fault]] = lambda _: iter(()),
) -> None:
    """Change the buses, and undo it if that brings faults to them."""
    c, known = n.c["Bus"], {str(fault) for fault in value_faults(n)}
    static, dynamic = c.static.copy(), dict(c.dynamic)
    change()
    new = [fault for fault in value_faults(n) if str(fault) not in known]
    if faults := [fault for fault in (*new, *more_faults(n)) if fault.name in buses]:
        c.static = static
        c.dynamic.clear()
        c.dynamic.update(dynamic)
        raise InputError(faults)
