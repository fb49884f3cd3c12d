import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gasgrid_pypsa.physics import gases, pipes

METHANE_SOUND2 = 8.314462618 * 283.15 / 0.016043  # ideal gas


def test_weymouth_of_a_transmission_pipe():
    # 100 km, 1 m, λ = 0.01, from 70 to 50 bar: ṁ² = 0.61685 · 2.4e13 / (1000 · 146746), so ṁ = 317.62 kg/s.
    w = pipes.weymouth(100, 1000, 0.01, METHANE_SOUND2, pipes.content_per_kg(13.9))
    assert w * np.sqrt(70**2 - 50**2) == pytest.approx(317.62 * 13.9 * 3.6, rel=1e-4)


def test_linepack_is_volume_times_density():
    # 78,540 m³ at 0.68145 kg/m³ per bar.
    held = pipes.linepack_per_bar(100, 1000, METHANE_SOUND2, pipes.content_per_kg(13.9))
    assert held == pytest.approx(78540 * 0.68145 * 13.9 / 1000, rel=1e-4)


def test_a_gas_that_does_not_burn_flows_in_tonnes():
    assert pipes.content_per_kg(gases.built_in("co2 stored").heating_value) == 0.001


@pytest.mark.parametrize(("relative_roughness", "moody"), [(1e-2, 0.038), (1e-3, 0.0196), (1e-4, 0.012)])
def test_friction_matches_the_moody_chart(relative_roughness, moody):
    assert pipes.rough_friction(500, 500 * relative_roughness) == pytest.approx(moody, rel=0.01)


@pytest.mark.parametrize("rise", [-800.0, 0.0, 1500.0])
@pytest.mark.parametrize("drive", [30.0, -20.0])
def test_head_factors_match_the_integrated_momentum_balance(rise, drive):
    def slope(_, square):
        return -drive * abs(drive) - 2 * 9.80665 * rise / METHANE_SOUND2 * square

    outlet = np.sqrt(solve_ivp(slope, (0, 1), [60.0**2], rtol=1e-11).y[0, -1])
    k0, k1 = pipes.head_factors(rise, METHANE_SOUND2)
    assert pipes.pressure_error(drive, k0 * 60, k1 * outlet) < 1e-7


def test_smoothing_joins_the_square_at_its_width_and_has_the_stated_derivatives():
    u = np.linspace(-0.5, 0.5, 10001)
    value, slope, curvature = pipes.smooth_square_inside(u, 0.5)
    assert [*value[[0, -1]], *slope[[0, -1]]] == pytest.approx([-0.25, 0.25, 1, 1])
    assert abs(value - u * abs(u)).max() <= 0.043 * 0.5**2
    assert np.gradient(value, u)[1:-1] == pytest.approx(slope[1:-1], abs=1e-6)
    assert np.gradient(slope, u)[1:-1] == pytest.approx(curvature[1:-1], abs=1e-5)


def test_error_between_two_vacuums_is_the_pressure_that_the_flow_needs():
    assert pipes.pressure_error(np.array([0.0, -7.0]), 0.0, 0.0) == pytest.approx([0, 7])
