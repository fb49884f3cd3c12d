"""`reset`: taking out of a network all that a solve has put in."""

from __future__ import annotations

import numpy as np
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import OUTPUTS
from gasgrid_pypsa.components.gas.auxiliary import MARK_COLUMN, auxiliary_names
from gasgrid_pypsa.components.gas.drives import drive_buses, sync_drive_ports
from gasgrid_pypsa.components.heat.auxiliary import heat_auxiliary_names
from gasgrid_pypsa.components.planning.candidates import release_lifetimes
from gasgrid_pypsa.components.record import KEY, read_record, require_network, unchanged_on_error
from gasgrid_pypsa.components.results import clear_all_results

INPUT_ENTRIES = ("format_version", "assumptions", "currency", "steady_snapshots")
"""The entries of the record that a reader wrote, and no solve."""


@unchanged_on_error
def reset(n: pypsa.Network) -> None:
    """Remove all that a solve or `prepare` added: components, results, the model and the record.

    Call it before a plain `n.optimize` of a network that this package has solved. PyPSA would else use the
    Generators for rationing, which still have the size of the old demand. Your inputs stay.

    Parameters
    ----------
    n : pypsa.Network
        It is changed in place.

    Returns
    -------
    None

    Examples
    --------
    >>> import pypsa
    >>> import gasgrid_pypsa as gg
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "town")
    >>> _ = n.add("Load", "homes", bus="town", p_set=200, rationing_price=1000)
    >>> gg.optimize(n)
    ('ok', 'optimal')
    >>> list(n.generators.index)
    ['homes rationing']
    >>> gg.reset(n)
    >>> list(n.generators.index), n.is_solved
    ([], False)
    """
    require_network(n)
    release_lifetimes(n)
    gone = auxiliary_names(n, "Generator")
    _remove_added_components(n)
    sync_drive_ports(n, drive_buses(n)[:0])
    clear_all_results(n, np.arange(len(n.snapshots)))
    for c in n.components:
        ours = [key for key, attribute in OUTPUTS.get(c.name, {}).items() if not attribute.varying]
        c.static = c.static.drop(
            columns=[key for key in ours if key not in c.defaults.index], errors="ignore"
        )
        for column in c.static.filter(regex="_nom_opt$"):
            c.static[column] = 0.0
    n.buses.loc[n.buses.generator.isin(gone), "generator"] = ""
    compat.forget_model(n)
    compat.set_objective(n, None)
    kept = {key: value for key, value in read_record(n).items() if key in INPUT_ENTRIES}
    n.meta = {key: value for key, value in n.meta.items() if key != KEY} | (
        {KEY: kept} if len(kept) > 1 else {}
    )


def _remove_added_components(n: pypsa.Network) -> None:
    carriers = set()
    for component in ("Generator", "Store", "Link"):
        added = auxiliary_names(n, component).union(heat_auxiliary_names(n, component))
        carriers.update(columns.static_table(n, component).carrier[added])
        n.remove(component, added)
        if MARK_COLUMN in n.c[component].static and (columns.text(n, component, MARK_COLUMN) == "").all():
            del n.c[component].static[MARK_COLUMN]
    used = {name for c in n.components if "carrier" in c.static for name in c.static.carrier}
    n.remove("Carrier", columns.static_table(n, "Carrier").index.intersection(list(carriers - used)))
