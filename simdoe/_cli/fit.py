"""simdoe fit"""

from dataclasses import replace
from pathlib import Path

from simdoe._analysis.fit import analyse
from simdoe._analysis.next_runs import Advice
from simdoe._analysis.runs import choose_response, read_fresh, read_sheet
from simdoe._cli.shared import Options, check_outputs, model_or_terms, number_or_word, read, show
from simdoe._files import write_run_sheet
from simdoe._messages import collected_warnings
from simdoe._report.data import analysis_data
from simdoe._report.subjects.analysis import analysis_page


def fit(options: Options) -> None:
    """Analyse results that were made elsewhere."""
    outputs = {"--report": options.report, "--next-runs": options.next_runs, "--save": options.save}
    check_outputs([*options.files, options.validate], outputs)
    if len({Path(path).resolve() for path in options.files}) < len(options.files):
        raise ValueError("A file is given twice, which would count each of its runs twice. Remove one.")
    goal = number_or_word(options.goal)
    if isinstance(goal, str) and goal not in ("min", "max"):
        raise ValueError(f"--goal must be min, max or a target number, not {goal!r}.")
    with collected_warnings() as warnings:
        tables = [read(path, options) for path in options.files]
        response = choose_response(tables[0], options.response)
        sheet = read_sheet(tables, response=response, factors=options.factor or (), block=options.block)
        fresh = read_fresh(read(options.validate, options), sheet, response) if options.validate else None
        found = analyse(
            sheet,
            response,
            model=model_or_terms(options) or "polynomial",
            transform=number_or_word(options.transform),
            reduce=options.reduce,
            fresh=fresh,
            accuracy=options.accuracy,
            signs=dict(map(_sign, options.sign or ())),
            goal=goal,
            inside=not options.beyond_limits,
            level=options.level,
        )
    page = analysis_page(found, options.files)
    if options.next_runs:
        _write_next_runs(found.advice, response, options)
        page = replace(page, answer=[*page.answer, f"The next runs are in {options.next_runs}."])
    elif found.advice.runs is not None:
        page = replace(page, answer=[*page.answer, "--next-runs FILE.csv writes these runs as a run sheet."])
    if options.save:
        found.fit.save(options.save)
    show(page, analysis_data(found), warnings, options)


def _sign(text: str) -> tuple[str, str]:
    term, _, sign = text.rpartition("=")
    if not term or sign not in ("+", "-"):
        raise ValueError(f"--sign needs a term and + or -, as in speed=-, not {text!r}.")
    return term, sign


def _write_next_runs(advice: Advice, response: str, options: Options) -> None:
    if advice.runs is None:
        raise ValueError(f"There are no next runs to write yet. {advice.reason}")
    runs = advice.runs if advice.in_order else advice.runs.randomised(rng=0)
    write_run_sheet(runs, options.next_runs, responses=[response], overwrite=options.overwrite)
