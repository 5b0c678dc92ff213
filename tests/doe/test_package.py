import io
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import doe
import doe.plots

ODD = dict.fromkeys(["Temp (°C)", "a:b", "class", "cost $ per $", "<b>x</b>", "=1+1"], (0, 1))


def test_a_fraction_and_its_check_load_no_heavy_library():
    heavy = "{'matplotlib', 'sklearn', 'statsmodels', 'optuna', 'numba', 'scipy.stats'}"
    code = f"import sys, doe; doe.fractional_factorial(9, runs=32).check(); print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_compiled_code_runs_where_no_cache_can_be_written(monkeypatch):
    from numba.core.caching import CacheImpl

    from doe._space_filling.annealing import _compiled

    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    assert _compiled(lambda x: x + 1)(2) == 3


@given(st.floats(1e-6, 1e6), st.floats(1.01, 1e3), st.booleans(), st.floats(-1, 1))
def test_coding_round_trips_within_the_limits(low, ratio, log, coded):
    factor = doe.Continuous(low, low * ratio, log)
    assert factor.low <= factor.decode(coded) <= factor.high
    assert factor.encode(factor.decode(coded)) == pytest.approx(coded, abs=1e-9)


def test_coded_values_describe_the_rounded_runs():
    design = doe.Design.from_coded([[0.3, 0], [-1, 1]], {"n": doe.Integer(0, 4), "x": (0.1, 0.5)})
    assert design.table.to_numpy().tolist() == [[3, 0.3], [0, 0.5]]
    assert design.coded["n"].tolist() == [0.5, -1]


def test_a_design_cannot_be_changed_through_its_tables():
    design = doe.full_factorial(2)
    for table in (design.table, design.coded):
        table.iloc[0, 0] = 7
    assert design.table.iloc[0, 0] == design.coded.iloc[0, 0] == -1


def test_odd_names_work_in_generators_terms_and_messages():
    design = doe.fractional_factorial(ODD, generators=["=1+1 = -Temp (°C):`a:b`:class", "<b>x</b> = BCD"])
    assert design.aliases()["Temp (°C):`a:b`"] == ["-class:=1+1"]
    assert doe.fractional_factorial(ODD, generators=design.generators).aliases().keys() == design.aliases().keys()
    assert doe.fractional_factorial(ODD, clear=["cost $ per $:=1+1"]).aliases()["cost $ per $:=1+1"] == []
    assert list(design.check(["a:b", "=1+1:class"]).terms.index) == ["a:b", "class:=1+1"]


def test_plots_draw_odd_names():
    design = doe.central_composite(dict(list(ODD.items())[3:]))
    for plot in (doe.plots.alias_map, doe.plots.projections, doe.plots.prediction_variance):
        figure = plot(design)
        figure.savefig(io.BytesIO(), dpi=30)
        texts = [figure.axes[0].get_xticklabels()[0].get_text(), *(axes.get_xlabel() for axes in figure.axes)]
        assert r"cost \$ per \$" in texts


def test_the_alias_map_marks_the_aliases():
    sizes = doe.plots.alias_map(doe.fractional_factorial(3, runs=4)).axes[0].images[0].get_array()
    assert np.asarray(sizes) == pytest.approx(np.eye(6) + np.eye(6)[::-1])


def test_the_variance_plot_agrees_with_the_check():
    design = doe.central_composite(2, alpha="blocked")
    curve = doe.plots.prediction_variance(design, "quadratic").axes[0].lines[0].get_ydata()
    assert curve.mean() == pytest.approx(design.check("quadratic").average_variance, rel=0.05)
    with pytest.raises(ValueError, match="cannot estimate"):
        doe.plots.prediction_variance(doe.full_factorial(2), "quadratic")
