from dataclasses import replace

import numpy as np
import pytest

from streamldp._device.cells import Cells
from streamldp._device.domain import Domain
from streamldp._estimate.cells.channel import Channel, node_weights
from streamldp._estimate.cells.curve import Curve
from streamldp._estimate.cells.describe import described
from streamldp._estimate.cells.parts import PointMass, Splines
from streamldp._estimate.query import Query

PLACES = np.linspace(0, 1, 41) ** 1.5


def ramp(move=0.0):
    """The density 1.4 u, with 0.1 below and 0.2 above."""
    masses = np.append(1.4 * PLACES * node_weights(PLACES), [0.1, 0.2])
    return Curve(Splines(PLACES), masses[None], move + np.zeros((1, 1, 43)))


def flat_with(point_mass):
    """A uniform 0.6 and a point mass of 0.4."""
    masses = np.append(0.6 * node_weights(PLACES), [0.4, 0, 0])
    return Curve(Splines(PLACES, (point_mass,)), masses[None], np.zeros((1, 1, 44)))


def test_values_match_closed_forms():
    curve, unit = ramp(), np.array([0, 0.123, 0.5, 1])
    assert curve.density(unit).value[0] == pytest.approx(1.4 * unit)
    assert curve.cdf(unit).value[0] == pytest.approx(0.1 + 0.7 * unit**2)
    assert curve.shares(unit[:-1], unit[1:]).value[0] == pytest.approx(0.7 * np.diff(unit**2))
    assert curve.mean(curve.parts.means(Domain(0, 1))).value[0] == pytest.approx([1.4 / 3 + 0.2])
    quantiles = curve.quantiles(np.array([0.05, 0.275, 0.9]))[0].value[0]
    assert quantiles == pytest.approx([0, 0.5, 1], abs=1e-4)


def test_doubt_about_one_move_of_mass_reaches_only_what_it_moves():
    move = np.zeros(43)
    move[[10, 30]] = 0.01, -0.01
    curve = ramp(move)
    cdf = curve.cdf(PLACES[[5, 20, 35]])
    assert (cdf.upper - cdf.value)[0] == pytest.approx([0, 0.0196, 0], abs=1e-4)
    shares = curve.shares(PLACES[[5, 5]], PLACES[[20, 35]])
    assert (shares.upper - shares.value)[0] == pytest.approx([0.0196, 0], abs=1e-4)
    quantile = curve.quantiles(np.array([0.2]))[0]
    assert quantile.upper[0] == pytest.approx(np.sqrt(0.1196 / 0.7), abs=1e-3)
    assert quantile.lower[0] == pytest.approx(np.sqrt(0.0804 / 0.7), abs=1e-3)


def test_intervals_reach_to_an_alternative_on_its_side_only():
    curve = ramp()
    moved = curve.masses.copy()
    moved[0, -2:] = 0.05, 0.25
    cdf = replace(curve, alternative=replace(curve, masses=moved)).cdf(np.array([0.5]))
    assert np.ravel(cdf) == pytest.approx([0.275, 0.225, 0.275])


def test_a_point_mass_is_a_jump_that_a_share_includes_at_either_end():
    curve = flat_with(PointMass(0.25, 0.0, anchored=True))
    starts, ends = np.array([[0.25, 0.25], [0, 0.25], [0.25, 1], [0.26, 1]]).T
    assert curve.shares(starts, ends).value[0] == pytest.approx([0.4, 0.55, 0.85, 0.444])
    assert curve.quantiles(np.array([0.16, 0.54]))[0].value[0].tolist() == [0.25, 0.25]
    assert curve.mean(curve.parts.means(Domain(0, 1))).value[0] == pytest.approx([0.4])


def test_a_point_mass_whose_place_is_in_doubt_may_be_on_either_side_of_a_near_end():
    curve = flat_with(PointMass(0.25, 0.01, anchored=False))
    shares = curve.shares(np.zeros(3), np.array([0.245, 0.255, 0.3]))
    assert shares.lower[0] == pytest.approx([0.147, 0.153, 0.58])
    assert shares.upper[0] == pytest.approx([0.547, 0.553, 0.58])
    assert np.ravel(curve.quantiles(np.array([0.3]))[0]) == pytest.approx([0.25, 0.24, 0.26])


@pytest.mark.parametrize("domain", [Domain(1, 99, "log"), Domain(0, 9, resolution=1)])
def test_rows_described_together_are_as_each_alone(domain):
    rng = np.random.default_rng(0)
    curves = Curve(Splines(PLACES), rng.dirichlet(np.ones(43), 5), rng.normal(0, 0.003, (5, 4, 43)))
    query = Query(shares=((2, 5),), points=9)
    channel = Channel(Cells.design(1, 1000))
    counts = np.tile(1000 * channel.uniform, (5, 1))
    for row, together in enumerate(described(domain, channel, curves, counts, query)):
        alone = Curve(curves.parts, curves.masses[[row]], curves.spread[[row]])
        assert described(domain, channel, alone, counts[[row]], query) == [together]
