"""The page of `simdoe fit`."""

from collections.abc import Sequence

import doe
import metamodel
from simdoe._analysis.curvature import stationary_point
from simdoe._analysis.fit import Analysis
from simdoe._report import cells
from simdoe._report.page import Block, Page, Section, Table
from simdoe._report.subjects import designs, metamodels, optima
from simdoe._report.subjects.study import versions


def analysis_page(found: Analysis, paths: Sequence[str]) -> Page:
    """Give the findings in words, then the evidence and the next runs."""
    fit, check, advice = found.fit, found.validation, found.advice
    # Effects sum up a two-level design; with more levels the coefficients say more.
    two_level = found.effects is not None and found.design.resolution is not None
    answer = [*_findings(found, two_level), _basis(fit), f"Next step: {advice.reason}"]
    trust = [f"{check.method} {check.explanation}" if check else f"The metamodel is not validated. {found.unchecked}"]
    trust += [check.next_step] if check and not check.valid and advice.action != "add axial points" else []
    trust += [fit.method]
    if any(isinstance(factor, doe.Categorical) and len(factor.levels) > 2 for factor in fit.factors.values()):
        trust += ["The coefficient of a level is its distance from the mean of all levels."] * hasattr(fit, "terms")
    design = [
        designs.factor_table(fit.factors),
        *designs.confounding_blocks(found.design),
        *designs.runs_blocks(found.design),
    ]
    at = advice.best.x if advice.best else None
    next_runs: list[Block] = []
    if advice.runs is not None:
        shown = cells.plain(advice.runs.table.drop(columns=list(advice.idle)), digits=6)
        next_runs.append(Table("The next runs", shown, brief=advice.action not in ("confirm", "replicate")))
    made_with = ", ".join(f"{name} {number}" for name, number in versions().items())
    sections = [
        Section("Design and confounding", design),
        Section("Effects", metamodels.effect_blocks(found.effects, brief=two_level) if found.effects else []),
        Section("Metamodel", metamodels.fit_blocks(fit, at=at, brief=advice.action != "new design")),
        Section("Validation", metamodels.validation_blocks(check) if check else []),
        Section("Next runs", next_runs),
        Section("Repeating the analysis", [f"The runs are in {cells.listing(paths)}. Versions: {made_with}."]),
    ]
    title = f"Analysis of {fit.response} in {cells.listing(paths)}"
    return Page(title, answer, trust, fit.warnings, [section for section in sections if section.blocks])


def _findings(found: Analysis, two_level: bool) -> list[Block]:
    fit, effects, best, idle = found.fit, found.effects, found.advice.best, found.advice.idle
    blocks: list[Block] = []
    if effects is not None and two_level and (effects.active or effects.table["p"].notna().any()):
        blocks.append(metamodels.describe_effects(effects))
    if best is not None and best.feasible:
        setting = {name: value for name, value in best.x.items() if name not in idle}
        blocks += optima.answer_blocks(best, {}, cells.setting_table(setting, fit.factors))
        if idle:
            held = {name: best.x[name] for name in idle}
            where = doe.format_setting(held) if len(held) <= 6 else "their middle or first level"
            blocks.append(f"Factors without a clear effect are left out of this prediction, and held at {where}.")
        if found.validation is not None and not found.validation.valid:
            blocks.append("The metamodel failed its validation, so this prediction may be far outside its interval.")
    stationary = stationary_point(fit)
    if stationary is not None and found.advice.action != "new design":
        # Its last sentence is advice, which the next step gives in full.
        blocks.append(stationary.explanation.rpartition(". ")[0] + ".")
    return blocks


def _basis(fit: metamodel.Fit) -> str:
    names = list(fit.factors)
    listed = cells.listing(names, 30 if sum(map(len, names)) < 300 else 3)
    blocks = ""
    if fit.block is not None:
        count = fit.runs[fit.block].nunique()
        blocks = f" Shifts between the {count} blocks are allowed for, and predictions are for the first."
    return f"{metamodels.describe_fit(fit)} Its {'factors are' if len(names) > 1 else 'factor is'} {listed}.{blocks}"
