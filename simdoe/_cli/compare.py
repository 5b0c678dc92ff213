"""simdoe compare"""

from collections.abc import Collection

import doe
import sim
from simdoe._analysis.samples import read_samples
from simdoe._cli.shared import Options, check_outputs, number_or_word, read, show
from simdoe._messages import collected_warnings
from simdoe._report.subjects.comparisons import comparisons_page


def compare(options: Options) -> None:
    """Compare the responses that two files share."""
    paths = (options.first, options.second)
    check_outputs(paths, {"--report": options.report})
    with collected_warnings() as warnings:
        first, second = (read(path, options) for path in paths)
        a, b = read_samples(first, second, options.column or (), paired=options.paired)
        tolerance = _tolerances(options.tolerance or [], a)
        found = sim.compare_responses(a, b, paired=options.paired, level=options.level, tolerance=tolerance or None)
    single = next(iter(found.values())).to_dict() if len(found) == 1 else {}
    data = single | {"responses": {name: one.to_dict() for name, one in found.items()}}
    show(comparisons_page(found, paths), data, warnings, options)


def _tolerances(texts: list[str], responses: Collection[str]) -> dict[str, float]:
    found: dict[str, float] = {}
    for text in texts:
        name, _, size = text.rpartition("=")
        if not isinstance(value := number_or_word(size), float):
            raise ValueError(f"--tolerance needs a number, as in 0.5 or wait=0.5, not {text!r}.")
        name = (
            name if name in responses else {known.casefold(): known for known in responses}.get(name.casefold(), name)
        )
        if name and name not in responses:
            raise ValueError(f"--tolerance names {name!r}, which is not compared. {doe.did_you_mean(name, responses)}")
        found = found | {name: value} if name else dict.fromkeys(responses, value) | found
    return found
