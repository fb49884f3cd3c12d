"""Draw a network, solve it, and judge the result."""

import numpy as np

import gasgrid_pypsa as gg
from tests.combinations.draw import draw
from tests.combinations.verify import faults_of, plain_cost


def outcome(seed):
    """Return `verified`, `refused`, `not converged` or `wrong`, and the reasons."""
    case = draw(seed)
    try:
        status, condition = case.solve()
    except gg.InputError as error:
        return "refused", [str(error)]
    if status != "ok":
        return "not converged", [condition]
    faults = faults_of(case)
    if not gg.check(case.n):
        faults.append("it fails `check`")
    if "extra_functionality and other" in gg.plan(case.n, all_assets=True).name.tolist():
        faults.append("its assets' costs do not add up to the objective")
    if "loose" in case.features:
        least, cost = plain_cost(draw(seed).n, "periods" in case.features), case.n.objective
        claims_it = "optimum" in case.n.meta["gasgrid"]["result_kind"]
        if cost < least * (1 - 1e-5) or (claims_it and not np.isclose(cost, least, rtol=2e-4)):
            faults.append(f"it costs {cost}, and in plain PyPSA {least}")
    return "wrong" if faults else "verified", faults
