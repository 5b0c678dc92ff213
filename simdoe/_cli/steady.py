"""simdoe steady"""

import sim
from simdoe._analysis.series import read_series
from simdoe._cli.shared import Options, check_outputs, read, show
from simdoe._messages import collected_warnings
from simdoe._report.subjects.series import series_page


def steady(options: Options) -> None:
    """Judge each series in a file."""
    check_outputs([options.file], {"--report": options.report})
    with collected_warnings() as warnings:
        series, understood = read_series(
            read(options.file, options),
            layout=options.layout,
            columns=options.column or (),
            time=options.time,
            replication=options.replication,
            interval=options.interval,
        )
        results = [
            sim.steady_state(
                one.values,
                level=options.level,
                warmup="auto" if options.warmup is None else options.warmup,
                quantiles=options.quantile or (),
                arrivals=one.arrivals,
                departures=one.departures,
            )
            for one in series
        ]
    data = {one.name: result.to_dict() for one, result in zip(series, results, strict=True)}
    single = results[0].to_dict() if len(results) == 1 else {}
    show(series_page(options.file, series, results, understood), single | {"series": data}, warnings, options)
