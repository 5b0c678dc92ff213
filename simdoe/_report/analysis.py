"""The page of `simdoe fit`."""

from collections.abc import Sequence

from simdoe._analysis.fit import Analysis
from simdoe._report import cells, designs, metamodels, optima
from simdoe._report.page import Block, Page, Section, Table
from simdoe._report.study import versions


def analysis_page(found: Analysis, paths: Sequence[str]) -> Page:
    """Give the findings in words, then the evidence and the next runs."""
    fit, check, advice = found.fit, found.validation, found.advice
    stationary = metamodels.stationary_point(fit)
    blocks = "" if fit.block is None else f" Differences between the blocks in {fit.block} are allowed for."
    answer: list[Block] = [f"{metamodels.describe_fit(fit)} Its factors are {cells.listing(fit.factors, 30)}.{blocks}"]
    # Effects sum up a two-level design; with more levels the coefficients say more.
    two_level = found.effects is not None and found.design.resolution is not None
    if found.effects is not None and two_level:
        answer.append(metamodels.describe_effects(found.effects))
    if stationary is not None:
        answer.append(stationary.explanation)
    if advice.best is not None and advice.best.feasible:
        remarks = (
            {"remark": ["no clear effect" * (name in advice.idle) for name in advice.best.x]} if advice.idle else {}
        )
        answer += optima.answer_blocks(advice.best, {}, cells.setting_table(advice.best.x, fit.factors, **remarks))
    answer.append(f"Next step: {advice.reason}")

    trust = [f"{check.method} {check.explanation}" if check else f"The metamodel is not validated. {found.unchecked}"]
    trust += [check.next_step] if check and not check.valid else []
    trust += [fit.method]
    design = [
        designs.factor_table(fit.factors),
        *designs.confounding_blocks(found.design),
        *designs.runs_blocks(found.design),
    ]
    at = advice.best.x if advice.best else None
    next_runs = (
        []
        if advice.runs is None
        else [
            Table(
                "The next runs",
                cells.plain(advice.runs.table, digits=6),
                brief=advice.action != "confirm" and advice.action != "replicate",
            )
        ]
    )
    made_with = ", ".join(f"{name} {number}" for name, number in versions().items())
    sections = [
        Section("Design and confounding", design),
        Section("Effects", metamodels.effect_blocks(found.effects, brief=two_level) if found.effects else []),
        Section("Metamodel", metamodels.fit_blocks(fit, at=at, brief=True)),
        Section("Validation", metamodels.validation_blocks(check) if check else []),
        Section("Next runs", next_runs),
        Section("Repeating the analysis", [f"The runs are in {cells.listing(paths)}. Versions: {made_with}."]),
    ]
    title = f"Analysis of {fit.response} in {cells.listing(paths)}"
    return Page(title, answer, trust, fit.warnings, [section for section in sections if section.blocks])
