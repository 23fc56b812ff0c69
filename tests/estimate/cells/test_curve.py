import numpy as np
import pytest

from streamldp._estimate.cells.channel import node_weights
from streamldp._estimate.cells.curve import Band, Curve

PLACES = np.linspace(0, 1, 41) ** 1.5


def ramp(covariance=0.0):
    """The density 1.4 u, with 0.1 below and 0.2 above."""
    masses = np.append(1.4 * PLACES * node_weights(PLACES), [0.1, 0.2])
    outside = Band(masses[-2:], masses[-2:], masses[-2:])
    return Curve(PLACES, masses, covariance + np.zeros((43, 43)), np.zeros(41), 0.0, outside)


def test_values_match_closed_forms():
    curve, unit = ramp(), np.array([0, 0.123, 0.5, 1])
    assert curve.density(unit).value == pytest.approx(1.4 * unit)
    assert curve.cdf(unit).value == pytest.approx(0.1 + 0.7 * unit**2)
    assert curve.shares(unit[:-1], unit[1:]).value == pytest.approx(0.7 * np.diff(unit**2))
    assert curve.mean(PLACES).value == pytest.approx([1.4 / 3 + 0.2])
    quantiles = curve.quantiles(np.array([0.05, 0.275, 0.9])).value
    assert quantiles == pytest.approx([0, 0.5, 1], abs=1e-6)


def test_doubt_about_one_move_of_mass_reaches_only_what_it_moves():
    move = np.zeros(43)
    move[[10, 30]] = 0.01, -0.01
    curve = ramp(np.outer(move, move))
    cdf = curve.cdf(PLACES[[5, 20, 35]])
    assert cdf.upper - cdf.value == pytest.approx([0, 0.0196, 0], abs=1e-4)
    shares = curve.shares(PLACES[[5, 5]], PLACES[[20, 35]])
    assert shares.upper - shares.value == pytest.approx([0.0196, 0], abs=1e-4)
    quantile = curve.quantiles(np.array([0.2]))
    assert quantile.upper == pytest.approx(np.sqrt(0.1196 / 0.7), abs=1e-3)
    assert quantile.lower == pytest.approx(np.sqrt(0.0804 / 0.7), abs=1e-3)
