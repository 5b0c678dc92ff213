"""The commands and their options. Each hands over to the module that does its work."""

from importlib import import_module
from typing import Annotated, Any

import typer
from typer import Argument, Option

import simdoe
from simdoe._cli.exits import exit_statuses

app = typer.Typer(
    help="Design of experiments and metamodel optimisation for slow, noisy models. Start with: simdoe init",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

Text = str | None
Texts = list[str] | None
Json = Annotated[bool, Option("--json", help="Print the results as JSON.")]
Report = Annotated[Text, Option(metavar="FILE.html", help="Write a report with tables and plots.")]
Level = Annotated[float, Option(help="The confidence level of intervals and tests.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace a file even if it holds results or changes.")]
Columns = Annotated[Texts, Option(metavar="NAME", help="A column to analyse, if not all. Repeatable.")]
FactorNames = Annotated[Texts, Option(metavar="NAME", help="A column that is a factor, if not all. Repeatable.")]
Block = Annotated[Text, Option(metavar="NAME", help="The column of blocks. One named block is found by itself.")]
Terms = Annotated[Texts, Option(metavar="TERM", help="A term such as x, x^2 or x:z, instead of --model. Repeatable.")]
PlannedModel = Annotated[Text, Option(metavar="KIND", help="The model to estimate: linear, interactions or quadratic.")]
Effect = Annotated[float | None, Option(help="For power: the smallest change of the response worth finding.")]
Noise = Annotated[float | None, Option(help="For power: the standard deviation of one run.")]
BeyondLimits = Annotated[bool, Option("--beyond-limits", help="Let planned runs leave the factors' limits.")]
Encoding = Annotated[Text, Option(metavar="NAME", help="The file's encoding, such as cp1252, if the guess is wrong.")]
Delimiter = Annotated[Text, Option(metavar="CHAR", help="What separates the cells: a character, tab, space or none.")]
Decimal = Annotated[Text, Option(metavar=".|,", help="The decimal mark.")]
Sheet = Annotated[Text, Option(metavar="NAME", help="The worksheet, by name or number.")]
HeaderRow = Annotated[int | None, Option(metavar="N", help="The row with the column names; 0 for none.")]
Categorical = Annotated[Texts, Option(metavar="NAME", help="A column that holds levels, not amounts. Repeatable.")]


def main() -> None:
    """Run the command line."""
    app(prog_name="simdoe")


def _hand_over(command: str, options: dict[str, Any]) -> None:
    from types import SimpleNamespace

    with exit_statuses():
        try:
            getattr(import_module(f"simdoe._cli.{command}"), command)(SimpleNamespace(**options))
        except ValueError as error:
            if command in ("init", "run"):
                raise
            from simdoe._cli.wording import for_command_line

            raise ValueError(for_command_line(str(error))) from error


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"simdoe {simdoe.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def init(
    folder: Annotated[str, Argument(metavar="[FOLDER]", help="Where to write them.")] = ".",
    overwrite: Overwrite = False,
) -> None:
    """Write a commented study and model that run as they are."""
    _hand_over("init", locals())


@app.command()
def run(
    study: Annotated[str, Argument(metavar="STUDY.toml", help="The study file.")],
    out: Annotated[Text, Option(metavar="DIR", help="The folder for the results. [default: STUDY-results]")] = None,
    workers: Annotated[int, Option(metavar="N", help="The number of processes.")] = 1,
    scheduler: Annotated[Text, Option(metavar="ADDRESS", help="A running Dask scheduler to send the runs to.")] = None,
    retry: Annotated[bool, Option("--retry", help="Make the runs again that failed before.")] = False,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress bars.")] = False,
    json: Json = False,
) -> None:
    """Screen, fit, validate, optimise and report. Run again, it resumes."""
    _hand_over("run", locals())


@app.command()
def design(
    study: Annotated[Text, Argument(metavar="[STUDY.toml]", help="A file with a [factors] table.")] = None,
    factor: Annotated[
        Texts,
        Option(metavar="SPEC", help="speed=1.2:3, rate=0.1:10:log, servers=1:5:integer or rule=fifo,lifo. Repeatable."),
    ] = None,
    factors: Annotated[int | None, Option(metavar="N", help="So many coded factors A, B, C and so on.")] = None,
    response: Annotated[Texts, Option(metavar="NAME", help="An empty column to fill in. [default: y]")] = None,
    out: Annotated[
        Text, Option(metavar="FILE", help="The run sheet, .csv or .xlsx. [default: standard output]")
    ] = None,
    kind: Annotated[
        str,
        Option(
            "--kind",
            metavar="KIND",
            help="auto, one-at-a-time, full, fraction, plackett-burman, definitive, supersaturated, composite, "
            "box-behnken, optimal, lhs, sobol, stratified, random or fold-over.",
        ),
    ] = "auto",
    model: PlannedModel = None,
    term: Terms = None,
    runs: Annotated[
        int | None, Option("--runs", "--max-runs", metavar="N", help="The runs; for auto, the most.")
    ] = None,
    resolution: Annotated[
        Text, Option(metavar="R", help="The least resolution of a fraction, such as 4 or IV.")
    ] = None,
    generator: Annotated[Texts, Option(metavar="WORD", help="A generator such as D=-ABC. Repeatable.")] = None,
    clear: Annotated[Texts, Option(metavar="TERM", help="An interaction to keep free of aliases. Repeatable.")] = None,
    levels: Annotated[int | None, Option(metavar="N", help="The levels per factor of a full factorial.")] = None,
    blocks: Annotated[int | None, Option(metavar="N", help="The number of blocks.")] = None,
    center: Annotated[int | None, Option("--center", "--centre", metavar="N", help="The centre points.")] = None,
    alpha: Annotated[Text, Option(help="The axial distance: a number, rotatable, orthogonal, blocked or face.")] = None,
    beyond_limits: BeyondLimits = False,
    criterion: Annotated[Text, Option(metavar="D|I", help="What an optimal design is best for.")] = None,
    constraint: Annotated[Texts, Option(metavar="RULE", help="A rule such as 'a + 2*b <= 10'. Repeatable.")] = None,
    augment: Annotated[
        Text, Option(metavar="FILE", help="Runs already made. The sheet gets only the new ones.")
    ] = None,
    fold: Annotated[Texts, Option(metavar="NAME", help="A factor to fold on, if not all. Repeatable.")] = None,
    replications: Annotated[int, Option(metavar="N", help="Copies of the design.")] = 1,
    seed: Annotated[int | None, Option(metavar="N", help="Repeats the design and its order. [default: new]")] = None,
    standard_order: Annotated[bool, Option("--standard-order", help="Do not shuffle the runs.")] = False,
    effect: Effect = None,
    noise: Noise = None,
    level: Level = 0.95,
    overwrite: Overwrite = False,
    json: Json = False,
    report: Report = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
    categorical: Categorical = None,
) -> None:
    """Plan an experiment, and write its runs in random order."""
    _hand_over("design", locals())


@app.command()
def check(
    file: Annotated[str, Argument(metavar="FILE", help="A run sheet, or any table with a column per factor.")],
    factor: FactorNames = None,
    response: Annotated[Texts, Option(metavar="NAME", help="A column that is no factor. Repeatable.")] = None,
    block: Block = None,
    model: PlannedModel = None,
    term: Terms = None,
    effect: Effect = None,
    noise: Noise = None,
    replications: Annotated[int, Option(metavar="N", help="How often the design will be run.")] = 1,
    level: Level = 0.95,
    json: Json = False,
    report: Report = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
    categorical: Categorical = None,
) -> None:
    """Tell what a design confounds, and what it can estimate."""
    _hand_over("check", locals())


@app.command()
def fit(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Results. Each further file is a new block.")],
    response: Annotated[Text, Option(metavar="NAME", help="The column to explain.")] = None,
    factor: FactorNames = None,
    block: Block = None,
    model: Annotated[
        Text,
        Option(
            metavar="KIND",
            help="linear, interactions, quadratic, cubic, spline, rbf, kriging or auto. "
            "[default: the richest polynomial that the runs can estimate]",
        ),
    ] = None,
    term: Terms = None,
    transform: Annotated[Text, Option(metavar="KIND", help="log, sqrt, inverse, box-cox or a power.")] = None,
    reduce: Annotated[bool, Option("--reduce", help="Drop the terms that are not significant.")] = False,
    validate: Annotated[Text, Option(metavar="FILE", help="Fresh runs. [default: cross-validation]")] = None,
    accuracy: Annotated[float | None, Option(help="The largest error of the metamodel that will do.")] = None,
    sign: Annotated[Texts, Option(metavar="TERM=+|-", help="The expected sign of an effect. Repeatable.")] = None,
    goal: Annotated[Text, Option(metavar="min|max|TARGET", help="What the next settings should achieve.")] = None,
    next_runs: Annotated[
        Text, Option("--next-runs", "--next", metavar="FILE", help="Write them as a run sheet.")
    ] = None,
    beyond_limits: BeyondLimits = False,
    save: Annotated[Text, Option(metavar="FILE", help="Save the metamodel for metamodel.load.")] = None,
    level: Level = 0.95,
    overwrite: Overwrite = False,
    json: Json = False,
    report: Report = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
    categorical: Categorical = None,
) -> None:
    """Find effects, a validated metamodel and the next runs from results."""
    _hand_over("fit", locals())


@app.command()
def steady(
    file: Annotated[str, Argument(metavar="FILE", help="Series, or a trace of time, component and entry or exit.")],
    column: Columns = None,
    layout: Annotated[
        str, Option("--layout", metavar="KIND", help="auto, replications, responses, long, blocks or trace.")
    ] = "auto",
    time: Annotated[Text, Option(metavar="NAME", help="The column of times.")] = None,
    replication: Annotated[Text, Option(metavar="NAME", help="The column that numbers the replications.")] = None,
    interval: Annotated[float | None, Option(help="For a trace: the time that each value covers.")] = None,
    warmup: Annotated[int | None, Option(metavar="N", help="The values to delete. [default: found]")] = None,
    quantile: Annotated[list[float] | None, Option(metavar="P", help="A quantile such as 0.9. Repeatable.")] = None,
    level: Level = 0.95,
    json: Json = False,
    report: Report = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
) -> None:
    """Find the warm-up and the steady-state mean, if there is one."""
    _hand_over("steady", locals())


@app.command()
def compare(
    first: Annotated[str, Argument(metavar="FILE", help="One sample, such as a model's runs.")],
    second: Annotated[str, Argument(metavar="OTHER_FILE", help="The other, such as the real system's.")],
    column: Annotated[
        Texts, Option("--column", "--response", metavar="NAME", help="A column to compare, if not all. Repeatable.")
    ] = None,
    paired: Annotated[bool, Option("--paired", help="Each row belongs with the same row of the other file.")] = False,
    tolerance: Annotated[
        Texts, Option(metavar="[NAME=]SIZE", help="A difference too small to matter, to test equivalence. Repeatable.")
    ] = None,
    level: Level = 0.95,
    json: Json = False,
    report: Report = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
) -> None:
    """Compare a model with reality, or one system with another."""
    _hand_over("compare", locals())
