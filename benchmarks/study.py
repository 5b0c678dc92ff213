"""The command's start-up beside importing pandas, and the demo's time and distance from the exact optimum."""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DEMO = Path(__file__).parents[1] / "examples" / "line.toml"
SIMDOE = [sys.executable, "-m", "simdoe"]
# The flow through each machine that matters, and the price of its speed.
MACHINES = {"saw_speed": (1, 4), "lathe_speed": (1.25, 6), "mill_speed": (1.25, 5), "inspect_speed": (1.25, 2)}


def seconds(command, **options):
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, **options)
    return time.perf_counter() - start


def excess_cost(x):
    """The share by which the four machines cost more than they must."""
    cost = sum(4 * flow / (x[name] - flow) + price * x[name] for name, (flow, price) in MACHINES.items())
    return cost / sum(price * flow + 4 * math.sqrt(flow * price) for flow, price in MACHINES.values()) - 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = parser.parse_args().seeds
    pairs = [(seconds([*SIMDOE, "--help"]), seconds([sys.executable, "-c", "import pandas"])) for _ in range(15)]
    ours, peer = map(statistics.median, zip(*pairs, strict=True))
    print(f"--help {ours:.3f} s, import pandas {peer:.3f} s: ratio {ours / peer:.2f} (target below 0.5)")
    print("The demo (targets: under 60 s, within 1 %, report under 3 MB). The first run compiles.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for seed in range(1, seeds + 1):
            study, out = folder / "line.toml", folder / str(seed)
            study.write_text(DEMO.read_text("utf-8").replace("seed = 1", f"seed = {seed}"), "utf-8")
            took = seconds([*SIMDOE, "run", study, "--out", out], env=os.environ | {"NUMBA_CACHE_DIR": name})
            summary = json.loads((out / "summary.json").read_text())
            fit = summary["metamodels"]["cost"]
            print(
                f"seed {seed:2}: {took:5.1f} s, {summary['runs']['total']:,} runs, "
                f"{excess_cost(summary['optimum']['x']):.3%} above the least cost, "
                f"discards {', '.join(summary['screening']['discarded'])}; {fit['model']} "
                f"{'valid' if fit['validation']['valid'] else 'not valid'}; "
                f"report {(out / 'report.html').stat().st_size / 1e6:.1f} MB",
                flush=True,
            )


if __name__ == "__main__":
    main()
