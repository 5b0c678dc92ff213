"""Search for minimum aberration fractions, and write the table doe/_factorial/generators.csv.

Run from the project's root; it takes about ten minutes. The search is seeded and starts from nothing. With --keep it
starts from the present table instead, so that another --seed or more --effort can only improve it.

A column is a bit mask of base factors. Every size gets several starts (cyclic codes, doubled and extended smaller
designs, its neighbours with one column more or less), and a tabu search swaps single columns from there.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from numba import njit

TABLE = Path(__file__).parents[1] / "doe" / "_factorial" / "generators.csv"
HEADER = "# Version 1. Written by scripts/search_generators.py. Bit i of a generator stands for base factor i.\n"
MOST_BITS, MOST_FACTORS_PAST_256_RUNS = 12, 65


@njit
def toggle(counts, column, sign):
    """Add a column to (sign 1) or take it from (sign −1) counts[j, v], the sets of j columns with product v."""
    depth, runs = counts.shape
    for step in range(1, depth):
        j = depth - step if sign > 0 else step
        for v in range(runs):
            counts[j, v] += sign * counts[j - 1, v ^ column]


@njit
def count_subsets(columns, bits, depth):
    counts = np.zeros((depth, 1 << bits), np.int64)
    counts[0, 0] = 1
    for column in columns:
        toggle(counts, column, 1)
    return counts


@njit
def beats(counts, column, pattern):
    """Tell whether adding the column gives a word-length pattern that comes before `pattern`."""
    for j in range(1, len(pattern)):
        words = counts[j, 0] + counts[j - 1, column]
        if words != pattern[j]:
            return words < pattern[j]
    return False


@njit
def tabu_search(start, bits, depth, steps, seed):
    np.random.seed(seed)  # noqa: NPY002 - this is numba's own generator
    columns, best_columns = start.copy(), start.copy()
    counts = count_subsets(columns, bits, depth)
    best, barred_until = counts[:, 0].copy(), np.zeros(1 << bits, np.int64)
    for step in range(1, steps + 1):
        pattern, place, entering = np.full(depth, 1 << 62), -1, 0
        shuffle = np.random.randint(1 << bits)  # noqa: NPY002
        for i in range(len(columns)):
            if barred_until[columns[i]] > step:
                continue
            toggle(counts, columns[i], -1)
            for plain in range(1 << bits):
                v = plain ^ shuffle
                if v and v != columns[i] and barred_until[v] <= step and beats(counts, v, pattern):
                    place, entering = i, v
                    for j in range(1, depth):
                        pattern[j] = counts[j, 0] + counts[j - 1, v]
            toggle(counts, columns[i], 1)
        if place < 0:
            continue
        toggle(counts, columns[place], -1)
        if beats(counts, entering, best):
            best, best_columns = pattern, columns.copy()
            best_columns[place] = entering
        toggle(counts, entering, 1)
        barred_until[columns[place]] = step + np.random.randint(3, 15)  # noqa: NPY002
        barred_until[entering] = step + np.random.randint(1, 3 + len(columns) // 3)  # noqa: NPY002
        columns[place] = entering
    return best_columns


@njit
def pack_orbits(images, bits, resolution, tries, seed):
    """Join whole orbits of a linear map at random while the resolution holds. Return the largest set found."""
    np.random.seed(seed)  # noqa: NPY002
    best = np.zeros(0, np.int64)
    for _ in range(tries):
        columns = np.zeros(0, np.int64)
        counts = count_subsets(columns, bits, resolution - 1)
        for first in np.random.permutation(1 << bits):  # noqa: NPY002
            orbit, v = [], first
            while counts[:, v].sum() == 0:
                orbit.append(v)
                toggle(counts, v, 1)
                v = images[v]
            if len(orbit) and v == first:
                columns = np.append(columns, np.array(orbit))
            else:
                for v in orbit:
                    toggle(counts, v, -1)
        if len(columns) > len(best):
            best = columns
    return best


def in_own_basis(columns):
    """Rewrite columns so that the first independent ones are the base factors. Return the sorted rest."""
    span, rest = {0: 0}, []
    for column in columns:
        if column in span:
            rest.append(span[column])
        else:
            span |= {v ^ column: code | len(span) for v, code in span.items()}
    return sorted(rest)


def powers_of_x(polynomial, bits, count):
    """The columns of a shortened cyclic code, such as the BCH, Zetterberg and Golay codes."""
    columns = [1]
    while len(columns) < count:
        column = columns[-1] << 1
        column ^= polynomial if column >> bits else 0
        if column == 1:
            break
        columns.append(column)
    return columns


class Search:
    def __init__(self, bits, rng, effort):
        self.bits, self.rng, self.effort, self.best = bits, rng, effort, {}
        self.sizes = range(bits + 1, (2 ** (bits - 1) if bits <= 8 else MOST_FACTORS_PAST_256_RUNS) + 1)
        self.base = [1 << bit for bit in range(bits)]

    def depth(self, size):
        return min(size, 13 if size <= 24 else 7) + 1

    def counts(self, columns):
        return count_subsets(np.array(columns), self.bits, self.depth(len(columns)))

    def offer(self, columns):
        size = len(columns)
        if size not in self.sizes:
            return
        pattern = self.counts(columns)[1:, 0].tolist()
        if not any(pattern[:2]) and (size not in self.best or pattern < self.best[size][0]):
            rest = in_own_basis([int(column) for column in columns])
            if len(rest) == size - self.bits:
                self.best[size] = pattern, self.base + rest

    def grown(self, columns, *, odd=False):
        pool = np.setdiff1d(np.arange(1, 2**self.bits), columns)
        pool = self.rng.permutation(pool[np.bitwise_count(pool) % 2 == 1] if odd else pool)
        return [*columns, int(pool[np.lexsort(self.counts(columns)[::-1, pool])[0]])]

    def shrunk(self, columns):
        counts, patterns = self.counts(columns), []
        for column in columns:
            toggle(counts, column, -1)
            patterns.append(counts[:, 0].tolist())
            toggle(counts, column, 1)
        place = patterns.index(min(patterns))
        return columns[:place] + columns[place + 1 :]

    def descend_from(self, columns):
        while len(columns) > self.bits:
            self.offer(columns)
            columns = self.shrunk(columns)

    def seed(self):
        return int(self.rng.integers(2**31))

    def polish(self, columns, work):
        size = len(columns)
        steps = int(np.clip(self.effort * work / (size * self.depth(size) * 2**self.bits), 5, 2000 * self.effort))
        self.offer(tabu_search(np.array(columns), self.bits, self.depth(size), steps, self.seed()).tolist())

    def start_from_codes(self):
        longest = {}
        for polynomial in range(2**self.bits + 1, 2 ** (self.bits + 1), 2):
            columns = powers_of_x(polynomial, self.bits, self.sizes[-1])
            counts = count_subsets(np.array(self.base), self.bits, 9)
            for size in range(self.bits + 1, len(columns) + 1):
                toggle(counts, columns[size - 1], 1)
                resolution = next((j for j in range(1, 9) if counts[j, 0]), 9)
                if resolution < 5:
                    break
                longest[resolution] = max(longest.get(resolution, []), columns[:size], key=len)
        for columns in longest.values():
            self.descend_from(columns)

    def start_from_orbits(self):
        """Good designs tend to be symmetric, so try sets that a map of small order keeps as they are."""
        for resolution in (4, 5, 6) if self.bits >= 8 else (4,):
            if resolution == 4 and self.bits > 8:
                continue
            found = {}
            for _ in range(int(150 * self.effort)):
                columns = pack_orbits(self.random_map(), self.bits, resolution, 8, self.seed()).tolist()
                self.offer(columns)
                found[len(columns)] = columns
            self.descend_from(found[max(found)][: self.sizes[-1]])

    def random_map(self):
        every = np.arange(2**self.bits)
        while True:
            images = np.zeros(1, np.int64)
            for image in self.rng.integers(1, 2**self.bits, self.bits):
                images = np.append(images, images ^ image)
            if np.count_nonzero(images) < len(images) - 1:
                continue
            powers = [images]
            while len(powers) < 400 and (powers[-1] != every).any():
                powers.append(images[powers[-1]])
            orders = [order for order in range(3, 24) if len(powers) % order == 0]
            if len(powers) < 400 and orders:
                return powers[len(powers) // self.rng.choice(orders) - 1]

    def run(self, smaller, kept):
        top = 1 << (self.bits - 1)
        for columns in kept:
            self.offer(columns)
        columns = self.base
        for _ in self.sizes:
            columns = self.grown(columns, odd=True)
            self.offer(columns)
        for columns in smaller:
            self.offer([*columns, top])
            # A fold-over with one more factor turns an odd resolution into the next even one.
            self.offer([*(column | top for column in columns), top])
            self.offer([*columns, *(column | top for column in columns)])
        if self.bits >= 6:
            self.start_from_codes()
            self.start_from_orbits()
        for sweep in range(3):
            for size in reversed(self.sizes[1:]):
                self.offer(self.shrunk(self.best[size][1]))
            for size in self.sizes:
                self.offer(self.grown(self.best[size - 1][1] if size - 1 in self.best else self.base))
                self.polish(self.best[size][1], 2e7)
                if sweep < 2 and size <= 40:
                    self.polish(self.rng.choice(np.arange(1, 2 * top), size, replace=False), 2e7)
        return [self.best[size][1] for size in self.sizes]


def read_table():
    with TABLE.open(encoding="utf-8") as file:
        for row in csv.DictReader(line for line in file if not line.startswith("#")):
            bits = int(row["runs"]).bit_length() - 1
            yield bits, [1 << bit for bit in range(bits)] + [int(text) for text in row["generators"].split()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--keep", action="store_true", help="start from the present table")
    parser.add_argument("--most-runs", type=int, default=2**MOST_BITS, help="leave larger fractions as they are")
    options = parser.parse_args()
    present = list(read_table()) if TABLE.exists() else []
    lines, designs = [HEADER, "runs,factors,generators\n"], []
    for bits in range(3, MOST_BITS + 1):
        kept = [columns for own_bits, columns in present if own_bits == bits]
        if 2**bits <= options.most_runs:
            search = Search(bits, np.random.default_rng([options.seed, bits]), options.effort)
            designs = search.run(designs, kept if options.keep else [])
            print(f"Searched {2**bits} runs.", flush=True)  # noqa: T201
        else:
            designs = kept
        lines += [f"{2**bits},{len(columns)},{' '.join(map(str, columns[bits:]))}\n" for columns in designs]
    TABLE.write_text("".join(lines), encoding="utf-8", newline="\n")
