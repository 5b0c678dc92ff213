import math
from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pyDOE3
import pytest
from hypothesis import given
from hypothesis import strategies as st

import doe


def words_by_brute_force(design):
    signs = design.coded.to_numpy()
    sets = (members for size in range(1, signs.shape[1] + 1) for members in combinations(range(signs.shape[1]), size))
    return dict(Counter(len(members) for members in sets if np.ptp(signs[:, members].prod(axis=1)) == 0))


def test_matches_the_catalogue_of_minimum_aberration(reference):
    for row in pd.read_csv(reference / "min_aberration.csv").itertuples():
        design = doe.fractional_factorial(row.factors, runs=row.runs)
        found = [design.word_lengths[length] for length in (3, 4, 5)]
        assert (len(design), design.resolution, found[:2]) == (row.runs, row.resolution, [row.A3, row.A4]), row
        assert row.runs == 128 or math.isnan(row.A5) or found[2] == row.A5, row


@pytest.mark.parametrize(
    ("factors", "resolution", "runs"),
    [
        *[(6, 6, 32), (5, 5, 16), (7, 3, 8), (15, 3, 16), (11, 4, 32), (8, 5, 64)],
        *[(11, 5, 128), (17, 5, 256), (18, 5, 512), (23, 5, 512), (12, 6, 256), (24, 8, 4096)],
        *[(1, 3, 2), (2, 3, 4), (3, 3, 4), (4, 5, 16), (14, 14, 8192), (200, 4, 512)],
    ],
)
def test_resolution_is_met_in_the_fewest_runs(factors, resolution, runs):
    design = doe.fractional_factorial(factors, resolution=resolution)
    assert len(design) == runs
    assert design.resolution >= resolution


@given(st.lists(st.integers(3, 31).filter(lambda c: c.bit_count() > 1), min_size=1, max_size=4, unique=True))
def test_word_lengths_agree_with_brute_force(columns):
    generators = ["".join(letter for bit, letter in enumerate("ABCDE") if column >> bit & 1) for column in columns]
    design = doe.fractional_factorial(5 + len(columns), generators=generators)
    assert design.word_lengths == words_by_brute_force(design)
    assert doe.fractional_factorial(design.factors, generators=design.generators).table.equals(design.table)


def test_a_negative_generator_gives_signed_aliases():
    design = doe.fractional_factorial(4, generators="D = -ABC")
    assert design.aliases()["A:B"] == ["-C:D"]
    assert design.aliases(order=3)["A"] == ["-B:C:D"]
    assert design.defining_relation() == ["-A:B:C:D"]


def test_sixty_factors_are_diagnosed_without_listing_the_group():
    design = doe.fractional_factorial(60, runs=128)
    aliases, signs = design.aliases(), design.coded
    assert sum(design.word_lengths.values()) == 2**53 - 1
    assert sum(map(len, aliases.values())) == 6 * design.word_lengths[4]
    first, second = aliases["A:B"][0].split(":")
    assert (signs["A"] * signs["B"] == signs[first] * signs[second]).all()
    with pytest.raises(ValueError, match="max_length"):
        design.defining_relation()


@pytest.mark.parametrize(
    ("factors", "clear", "runs"),
    [
        (9, [f"J:{other}" for other in "ABCDEFGH"], 32),
        (10, [f"J:{other}" for other in "ABCDEFGHK"], 64),
        (7, ["AB", "CD"], 32),
        (5, ["A:B"], 16),
        (12, ["AB", "AC", "BC", "LM"], 64),
    ],
)
def test_named_interactions_stay_clear(factors, clear, runs):
    design = doe.fractional_factorial(factors, clear=clear)
    assert (len(design), design.resolution >= 4) == (runs, True)
    assert all(design.aliases()[":".join(sorted(pair.replace(":", "")))] == [] for pair in clear)


def test_a_fixed_size_gives_up_resolution_to_keep_an_interaction_clear():
    design = doe.fractional_factorial(6, runs=16, clear=["A:B"])
    assert (design.resolution, design.aliases()["A:B"]) == (3, [])
    with pytest.raises(ValueError, match="nearest is runs=32"):
        doe.fractional_factorial(6, runs=16, resolution=4, clear=["A:B"])


def test_fold_over_frees_main_effects_or_one_factor():
    design = doe.fractional_factorial(7, runs=8)
    folded = doe.fold_over(design)
    assert (folded.resolution, folded.blocks.tolist()) == (4, [1] * 8 + [2] * 8)
    assert folded.table[:8].equals(design.table)
    on_one = doe.fold_over(design, on="D", blocks=False)
    assert on_one.blocks is None
    assert not any(others for effect, others in on_one.aliases().items() if "D" in effect)
    with pytest.warns(doe.StudyWarning, match="only repeats"):
        doe.fold_over(doe.fractional_factorial(4, runs=8))


@pytest.mark.parametrize(
    ("factors", "blocks", "lost"),
    [(3, 2, {3: 1}), (5, 4, {3: 2, 4: 1}), (6, 4, {4: 3}), (6, 8, {3: 4, 4: 3}), (7, 8, {4: 7})],
)
def test_blocks_confound_what_the_textbook_schemes_do(factors, blocks, lost):
    design = doe.full_factorial(factors, blocks=blocks)
    assert Counter(effect.count(":") + 1 for effect in design.confounded_with_blocks(order=factors)) == lost
    assert set(design.blocks.value_counts()) == {2**factors // blocks}


def test_blocks_never_cost_a_main_effect_and_name_lost_interactions():
    with pytest.warns(doe.StudyWarning, match="confounded with A:B"):
        pairs = doe.fractional_factorial(5, runs=16, blocks=8)
    assert (pairs.coded.groupby(pairs.blocks).sum() == 0).all(axis=None)
    named = doe.full_factorial(4, blocks=["ABC"])
    assert named.confounded_with_blocks(order=4) == ["A:B:C"]


def test_random_order_keeps_blocks_and_centre_runs_together():
    design = doe.full_factorial(4, blocks=2, center=2)
    shuffled = design.randomised(rng=1)
    assert shuffled.blocks.tolist() == [1] * 10 + [2] * 10
    assert not shuffled.table.equals(design.table)
    for block in (1, 2):
        before, after = (sorted(d.coded[d.blocks == block].to_numpy().tolist()) for d in (design, shuffled))
        assert before == after
        assert before.count([0, 0, 0, 0]) == 2


def test_centre_runs_alternate_categories_and_report_rounding():
    factors = {"x": (0, 10), "n": doe.Integer(1, 5), "rule": doe.Categorical(["a", "b"])}
    design = doe.fractional_factorial(factors, runs=4, center=2)
    assert sorted(design.table[4:].to_numpy().tolist()) == [[5, 3, "a"], [5, 3, "b"]]
    assert design.resolution == 3
    with pytest.warns(doe.StudyWarning, match="'n' has only 4 whole values"):
        rounded = doe.full_factorial({"x": (0, 1), "n": doe.Integer(1, 4)}, center=1)
    assert rounded.coded["n"].iloc[-1] == pytest.approx(-1 / 3)


def test_full_factorial_mixes_levels():
    factors = {"x": doe.Continuous(1, 100, log=True), "n": doe.Integer(0, 9), "c": doe.Categorical(list("pqr"))}
    table = doe.full_factorial(factors, levels={"x": 3, "n": 4}).table
    assert len(table.drop_duplicates()) == len(table) == 36
    assert [table[name].unique().tolist() for name in factors] == [[1, 10, 100], [0, 3, 6, 9], ["p", "q", "r"]]


def test_one_at_a_time_changes_one_factor_from_the_base():
    table = doe.one_at_a_time({"x": (0, 4), "c": doe.Categorical(list("pqr"))}, base={"x": 1, "c": "q"}).table
    assert table.to_numpy().tolist() == [[1, "q"], [0, "q"], [4, "q"], [1, "p"], [1, "r"]]
    assert len(doe.one_at_a_time(5)) == 6


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        (8, {"runs": 8}, "nearest is runs=16"),
        (7, {"runs": 12}, "plackett_burman"),
        (3, {"runs": 64}, "nearest is runs=8"),
        (8, {"runs": 32, "resolution": 5}, "nearest is runs=64"),
        (500, {"resolution": 5}, "nearest is resolution=4"),
        (7, {"runs": 8, "blocks": 2}, "nearest is blocks=1"),
        (5, {"runs": 16, "blocks": 3}, "nearest is 4"),
        (4, {}, "Give runs="),
        (4, {"runs": 8, "generators": "D=ABC"}, "Give runs="),
        (4, {"generators": "D=A"}, "the same as 'A'"),
        (4, {"generators": "D=ABX"}, "'X', which is no factor"),
        (4, {"clear": ["ABC"]}, "two factors"),
        (5000, {"runs": 8192}, "at most 1,023"),
        ({"c": doe.Categorical([1, 2, 3])}, {"runs": 2}, "doe.optimal"),
    ],
)
def test_an_impossible_fraction_names_the_nearest(factors, options, message):
    with pytest.raises(ValueError, match=message):
        doe.fractional_factorial(factors, **options)


def test_a_huge_factorial_is_refused():
    with pytest.raises(ValueError, match="1,099,511,627,776 runs; the limit"):
        doe.full_factorial(40)


def test_generators_may_be_written_as_for_pydoe():
    ours = doe.fractional_factorial(5, generators="a b c -ab ac").coded.to_numpy()
    assert sorted(map(tuple, ours)) == sorted(map(tuple, pyDOE3.fracfact("a b c -ab ac")))
