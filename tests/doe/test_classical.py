import numpy as np
import pytest

import doe


def test_plackett_burman_is_orthogonal_at_every_size_up_to_200():
    for runs in range(4, 201, 4):
        if runs in (116, 156, 172, 188):
            with pytest.warns(doe.StudyWarning, match=f"of {runs} runs"):
                design = doe.plackett_burman(runs - 1)
            assert len(design) == runs + 4
        else:
            design = doe.plackett_burman(runs - 1)
            assert len(design) == runs
        matrix = np.column_stack([np.ones(len(design)), design.coded])
        assert (matrix.T @ matrix == len(design) * np.eye(runs)).all()


def test_plackett_burman_sizes():
    assert len(doe.plackett_burman(64)) == 68
    assert len(doe.plackett_burman(5, runs=12, center=2)) == 14
    assert doe.plackett_burman(4).resolution == 4
    assert doe.plackett_burman(30).generalised_resolution == 3.75
    with pytest.raises(ValueError, match="nearest is runs=12"):
        doe.plackett_burman(9, runs=8)


@pytest.mark.parametrize(("factors", "runs"), [(4, 9), (6, 13), (7, 17), (10, 21), (16, 33)])
def test_definitive_screening_clears_main_effects_of_second_order(factors, runs):
    design = doe.definitive_screening(factors)
    assert len(design) == runs
    assert (design.alias_matrix("linear").drop("Intercept") == 0).all(axis=None)
    assert design.check([*design.factors, *(f"{name}^2" for name in design.factors)]).estimable


def test_definitive_screening_keeps_each_kind_of_factor_in_its_column():
    factors = {"c": doe.Categorical(["u", "v"]), "x": (0, 2), "d": doe.Categorical([1, 2]), "n": doe.Integer(1, 5)}
    table = doe.definitive_screening(factors, extra=2).table
    assert [sorted(set(table[name])) for name in factors] == [["u", "v"], [0, 1, 2], [1, 2], [1, 3, 5]]


@pytest.mark.parametrize(("factors", "runs"), [(10, 6), (14, 8), (18, 10), (22, 12)])
def test_supersaturated_reaches_the_lower_bound(factors, runs):
    signs = doe.supersaturated(factors, runs=runs, rng=1).coded.to_numpy()
    products = (signs.T @ signs)[np.triu_indices(factors, 1)]
    assert not signs.sum(axis=0).any()
    assert np.abs(products).max() < runs
    assert (products**2).mean() == pytest.approx(runs**2 * (factors - runs + 1) / (factors - 1) / (runs - 1))


def test_supersaturated_needs_a_column_for_each_factor():
    with pytest.raises(ValueError, match="nearest is runs=7"):
        doe.supersaturated(11, runs=6)


@pytest.mark.parametrize(
    ("factors", "alpha", "distance"),
    [(2, "orthogonal", 1), (3, "orthogonal", 1.215412), (3, "rotatable", 1.681793), (5, None, 2), (3, 1.5, 1.5)],
)
def test_axial_distance(factors, alpha, distance):
    outside = doe.central_composite(factors, alpha=alpha, center=1, inside=False).coded
    inside = doe.central_composite(factors, alpha=alpha, center=1).coded
    assert outside.max(axis=None) == pytest.approx(distance, abs=1e-6)
    assert inside.to_numpy() == pytest.approx(outside.to_numpy() / distance, abs=1e-6)


@pytest.mark.parametrize(("factors", "cube"), [(2, 4), (4, 16), (5, 16), (6, 32), (8, 64), (11, 128)])
def test_composite_uses_the_smallest_cube_of_resolution_five(factors, cube):
    design = doe.central_composite(factors, alpha="orthogonal", center=2)
    assert len(design) == cube + 2 * factors + 2
    assert design.check("quadratic").terms["vif"].to_numpy() == pytest.approx(1)


def test_orthogonal_blocks_have_equal_second_moments():
    design = doe.central_composite(3, alpha="blocked", center=(4, 2), inside=False)
    moments = (design.coded**2).groupby(design.blocks).mean()
    assert design.coded.max(axis=None) == pytest.approx(1.633, abs=1e-3)
    assert moments.loc[1].to_numpy() == pytest.approx(moments.loc[2].to_numpy())


def test_axial_runs_are_added_around_a_cube_already_run():
    cube = doe.full_factorial({"time": (80, 90), "temp": (170, 180)}, center=3)
    design = doe.central_composite({"time": (60, 100), "temp": (150, 200)}, augment=cube.table)
    assert design.table[:7].equals(cube.table)
    assert design.table["time"][7:9].tolist() == pytest.approx([85 - 5 * 2**0.5, 85 + 5 * 2**0.5])
    assert design.blocks.tolist() == [1] * 7 + [2] * 7
    assert doe.central_composite(cube.factors, augment=cube).coded.abs().max(axis=None) == 1
    with pytest.raises(ValueError, match="room for 1"):
        doe.central_composite(cube.factors, augment=cube, alpha="rotatable")
    with pytest.raises(ValueError, match="is aliased with"):
        doe.central_composite(6, augment=doe.fractional_factorial(6, runs=16))


@pytest.mark.parametrize(("factors", "runs"), [(3, 15), (4, 27), (5, 46), (6, 54), (7, 62), (9, 130), (11, 188)])
def test_box_behnken_has_the_published_runs(factors, runs):
    design = doe.box_behnken(factors)
    assert len(design) == runs
    assert design.check("quadratic").estimable


def test_surface_designs_repeat_for_each_category():
    factors = {"c": doe.Categorical(list("pq")), "x": (0, 1), "z": (0, 1), "n": doe.Integer(1, 9)}
    for design in (doe.central_composite(factors), doe.box_behnken(factors)):
        assert design.check("quadratic").estimable
        assert design.coded["n"].tolist() == pytest.approx((design.table["n"] - 5) / 4)


def test_a_broken_purpose_is_reported():
    with pytest.warns(doe.StudyWarning, match="cannot estimate a quadratic"):
        doe.box_behnken(3, center=0)
    with pytest.warns(doe.StudyWarning, match="'n' has only 3 whole values.*doe.optimal"):
        design = doe.central_composite({"x": (0, 1), "z": (0, 1), "n": doe.Integer(1, 3)})
    assert "'n'" in design.warnings[0]
    with pytest.raises(ValueError, match="central_composite"):
        doe.box_behnken(2)
