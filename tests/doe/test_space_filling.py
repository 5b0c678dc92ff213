import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

import doe

SAMPLERS = [doe.latin_hypercube, doe.sobol, doe.stratified, doe.random_sample]
MIXED = {"x": doe.Continuous(1, 100, log=True), "n": doe.Integer(1, 5), "c": doe.Categorical(list("pqr"))}


def unit(design):
    return (design.coded.to_numpy() + 1) / 2


def is_latin(points):
    return (np.sort(np.floor(points * len(points)), axis=0) == np.arange(len(points))[:, None]).all()


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_seed_repeats_and_a_generator_moves_on(sampler):
    generator = np.random.default_rng(1)
    assert sampler(MIXED, runs=9, rng=4).table.equals(sampler(MIXED, runs=9, rng=4).table)
    assert not set(sampler(MIXED, runs=9, rng=generator).table["x"]) & set(
        sampler(MIXED, runs=9, rng=generator).table["x"]
    )


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_samples_follow_their_distributions(sampler):
    laws = {"x": stats.norm(50, 8), "n": stats.binom(4, 0.3)}
    table = sampler({"x": (0, 100), "n": doe.Integer(0, 4), "c": MIXED["c"]}, runs=300, distributions=laws, rng=1).table
    assert stats.kstest(table["x"], laws["x"].cdf).pvalue > 0.001
    assert stats.chisquare(np.bincount(table["n"], minlength=5), 300 * laws["n"].pmf(range(5))).pvalue > 0.001
    assert stats.chisquare(table["c"].value_counts()).pvalue > 0.001


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_added_runs_follow_the_earlier_ones_and_repeat_none(sampler):
    first = sampler(MIXED, runs=8, rng=1)
    both = sampler(MIXED, runs=8, augment=first, rng=1)
    assert both.table[:8].equals(first.table)
    assert both.table["x"].nunique() == len(both) == 16


@pytest.mark.parametrize(("runs", "factors", "smt"), [(30, 5, 0.57), (100, 10, 0.87), (200, 8, 0.60)])
def test_latin_hypercubes_are_spread_and_uncorrelated(runs, factors, smt):
    points = unit(doe.latin_hypercube(factors, runs=runs, rng=1))
    assert is_latin(points)
    assert pdist(points).min() > smt
    assert np.abs(np.corrcoef(points.T) - np.eye(factors)).max() <= 0.05


def test_a_large_latin_hypercube_moves_its_crowded_runs(monkeypatch):
    monkeypatch.setattr("doe._space_filling.latin._MOST_DISTANCES", 20_000)
    points, plain = (unit(doe.latin_hypercube(4, runs=400, optimise=flag, rng=1)) for flag in (True, False))
    assert is_latin(points)
    assert pdist(points).min() > 2 * pdist(plain).min()


@pytest.mark.parametrize(("runs", "factors"), [(1, 1), (1, 3), (2, 2), (3, 10), (7, 1)])
def test_tiny_latin_hypercubes(runs, factors):
    assert is_latin(unit(doe.latin_hypercube(factors, runs=runs, rng=1)))


def test_doubling_a_latin_hypercube_gives_another():
    both = unit(doe.latin_hypercube(4, runs=20, augment=doe.latin_hypercube(4, runs=20, rng=1), rng=2))
    assert is_latin(both)
    assert pdist(both).min() > 0.3


@pytest.mark.parametrize("runs", [2, 4, 7, 16])
def test_discrete_values_occur_equally_often(runs):
    first = doe.latin_hypercube(MIXED, runs=runs, rng=1)
    for table in (first.table, doe.latin_hypercube(MIXED, runs=7, augment=first, rng=2).table):
        assert np.ptp(np.bincount(table["n"], minlength=6)[1:]) <= 1
        assert np.ptp([(table["c"] == level).sum() for level in "pqr"]) <= 1


def test_stratified_has_one_run_in_each_cell():
    assert len(np.unique(np.floor(unit(doe.stratified(3, runs=64, rng=1)) * 4), axis=0)) == 64


def test_sobol_goes_on_with_the_same_seed():
    both = doe.sobol(3, runs=8, augment=doe.sobol(3, runs=8, rng=1), rng=1)
    assert both.table.equals(doe.sobol(3, runs=16, rng=1).table)
    assert is_latin(unit(both))


def test_limits_that_cut_a_distribution_are_reported():
    with pytest.warns(doe.StudyWarning, match="cut off 50.0%"):
        design = doe.latin_hypercube({"x": (0, 9)}, runs=200, distributions={"x": stats.norm()}, rng=1)
    assert design.table["x"].mean() == pytest.approx(stats.halfnorm.mean(), abs=0.01)
    with pytest.raises(ValueError, match="no mass"):
        doe.sobol({"x": (50, 60)}, runs=4, distributions={"x": stats.norm()})
    with pytest.raises(ValueError, match="the limit is"):
        doe.latin_hypercube(5, runs=10**9)
