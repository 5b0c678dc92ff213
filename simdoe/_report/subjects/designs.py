"""The parts of a page on a design and its confounding."""

from collections.abc import Sequence

import pandas as pd

import doe
from simdoe._report import cells
from simdoe._report.page import Block, Page, Plot, Section, Table, drawn

# Beyond this, the terms of a second-order model are too many to show or to check unasked.
_MOST_FOR_PAIRS = 30


def describe_design(design: doe.Design) -> str:
    """Say what kind of design it is, how large, and why it was chosen."""
    blocks = "" if design.blocks is None else f" and {cells.counted(design.blocks.nunique(), 'block')}"
    size = f"{cells.counted(len(design.factors), 'factor')} in {cells.counted(len(design), 'run')}{blocks}"
    return f"{design.name}: {size}. {design.reason}".rstrip()


def richest_model(design: doe.Design) -> str:
    """Return the richest of the named models that the design can estimate, or else the linear one."""
    if len(design.factors) <= _MOST_FOR_PAIRS:
        points = len(design.table.drop_duplicates())
        terms = {
            model: len(doe.model_terms(design.factors, model)) for model in ("linear", "interactions", "quadratic")
        }
        for model, simpler in (("quadratic", "interactions"), ("interactions", "linear")):
            if terms[simpler] < terms[model] < points and design.check(model).estimable:
                return model
    return "linear"


def factor_table(factors: dict[str, doe.Factor]) -> Table:
    """List the factors with their ranges."""
    rows = [(name, _kind(factor), _range(factor), factor.unit) for name, factor in factors.items()]
    table = pd.DataFrame(rows, columns=["factor", "kind", "range", "unit"])
    return Table("Factors", table if table["unit"].any() else table.drop(columns="unit"), folded=len(table) > 35)


def _kind(factor: doe.Factor) -> str:
    return (
        "continuous, log scale" if isinstance(factor, doe.Continuous) and factor.log else type(factor).__name__.lower()
    )


def _range(factor: doe.Factor) -> str:
    if isinstance(factor, doe.Categorical):
        return cells.listing(factor.levels, 20)
    return f"{factor.low:.10g} to {factor.high:.10g}"


def confounding_text(design: doe.Design) -> str:
    """Tell what the runs confound, without the pointer to a Python method."""
    return "\n".join(design.confounding).replace("; aliases() lists all", "")


def confounding_blocks(design: doe.Design) -> list[Block]:
    """Tell what the runs confound, in words and as a map."""
    blocks: list[Block] = [confounding_text(design)]
    if 1 < len(design.factors) <= _MOST_FOR_PAIRS:
        caption = "How far each pair of effects is confounded: 0 is not at all, 1 is completely."
        blocks.append(Plot(caption, drawn("doe", "alias_map", design)))
    return blocks


def runs_blocks(design: doe.Design) -> list[Block]:
    """Show where the runs lie."""
    runs = cells.plain(design.table, digits=6)
    if design.blocks is not None:
        runs.insert(0, "block", design.blocks.astype(str), allow_duplicates=True)
    picture = [Plot("The runs, seen along pairs of factors.", drawn("doe", "projections", design))]
    return [*(picture if len(design.factors) > 1 else []), Table("The design's runs", runs, folded=True)]


def _terms_table(check: doe.DesignCheck) -> Table:
    terms = check.terms[check.terms["estimable"]].drop(columns="estimable").dropna(axis=1, how="all")
    names = {"vif": "variance inflation", "std_error": "standard error / noise"}
    shown = cells.plain(terms.rename(columns=names), "term", 3)
    return Table("Terms that can be estimated", shown, brief="power" in terms, folded=len(shown) > 35)


def design_page(design: doe.Design, check: doe.DesignCheck | None = None, model: str | Sequence[str] = "") -> Page:
    """Report on a design, checked for `model`, which by default is the richest that it can estimate."""
    model = model or richest_model(design)
    check = check or design.check(model)
    evidence: list[Block] = [_terms_table(check)]
    if check.estimable and len(design.factors) <= _MOST_FOR_PAIRS:
        caption = "The variance of a prediction over the region, as a multiple of the noise variance."
        evidence.append(Plot(caption, drawn("doe", "prediction_variance", design, model=model)))
    maps = [block for block in confounding_blocks(design) if isinstance(block, Plot)]
    sections = [
        Section("Factors and runs", [factor_table(design.factors), *runs_blocks(design)]),
        *([Section("Confounding", maps)] if maps else []),
        Section("Precision", evidence),
    ]
    # The reason for a fraction ends with the words that open its confounding.
    meaning = "".join(design.confounding[:1]).partition(": ")[2]
    answer = [
        describe_design(design).replace(f": {meaning}", ".") if meaning else describe_design(design),
        "\n".join(design.confounding),
    ]
    return Page("Design", answer, check.explanation, [*design.warnings, *check.warnings], sections)


def check_page(check: doe.DesignCheck) -> Page:
    """Report on a check alone."""
    sections = [Section("Precision", [_terms_table(check)])]
    return Page("Check of a design", [check.title, *check.confounding], check.explanation, check.warnings, sections)
