"""Markdown tables from the results of a race, in the form that is saved as JSON."""

from statistics import geometric_mean, median

from tests.benchmarks.applications.race import RTOL
from tests.benchmarks.report import seconds, table, title

_OUR_CALLS = ("ours-modes", "ours")


def _row(case, *keys):
    """The row of the first of these contenders that took part, or None."""
    rows = {row["key"]: row for row in case["rows"]}
    return next((rows[key] for key in keys if key in rows), None)


def _fastest(rows):
    return min(rows, key=lambda row: seconds(row) or float("inf"), default=None)


def ours_and_best_peer(case):
    """The two rows that a race compares. Either is None if none took part."""
    peers = [row for row in case["rows"] if row["library"] != "spaiprec"]
    return _row(case, *_OUR_CALLS), _fastest(peers)


def _plain_and_other(case):
    named = [row for row in case["rows"] if row["key"] != "ours"]
    return _row(case, "ours"), _fastest(named)


def _megabytes(row):
    return None if seconds(row) is None else max(run["peak"] for run in row["runs"]) / 1e6


def _figure(row, cost=seconds):
    if row is None:
        return "-"
    if cost(row) is None:
        return row["failure"].partition(":")[0]
    return f"{cost(row):.3g}" if cost(row) < 100 else f"{cost(row):.0f}"


def ratio(above, below, cost=seconds):
    """The cost of one row over that of another, or None unless both have one."""
    if above is None or below is None or cost(above) is None or not cost(below):
        return None
    return cost(above) / cost(below)


def _summary(cases, mode):
    """A line for each problem, with the two contenders that the mode is about."""
    headers = {
        "race": ["Ours, s", "Best peer", "Its time, s", "Times as fast"],
        "last-digit": [f"To {RTOL:g}, s", "Against", "Its time, s", "Times as long"],
        "memory": ["Ours, MB", "Peer", "Its peak, MB", "Ours ÷ peer"],
    }
    cost = _megabytes if mode == "memory" else seconds
    pair = ours_and_best_peer if mode in ("race", "memory") else _plain_and_other
    lines, ratios = [], []
    for case in cases:
        ours, other = pair(case)
        above, below = (ours, other) if mode == "memory" else (other, ours)
        ratios.append(ratio(above, below, cost))
        has_modes = ours is not None and ours["key"] == "ours-modes"
        lines.append(
            [
                f"`{case['problem']}`" + (", with modes" if has_modes else ""),
                f"{case['n']:,}",
                _figure(ours, cost),
                other["label"] if other else "-",
                _figure(other, cost),
                "-" if ratios[-1] is None else f"{ratios[-1]:.2f}",
            ]
        )
    if len(ratios) > 1 and all(ratios):
        lines.append(["Geometric mean", "", "", "", "", f"{geometric_mean(ratios):.2f}"])
    return table(["Problem", "n", *headers[mode]], lines)


def _splu_summary(cases):
    """Both of our precisions against the fastest direct peer, in time and in memory."""
    lines, ratios = [], []
    for case in cases:
        (double, peer), single = ours_and_best_peer(case), _row(case, "ours-single")
        ratios.append([ratio(peer, double), ratio(peer, single), ratio(single, peer, _megabytes)])
        lines.append(
            [
                f"`{case['problem']}`",
                peer["label"] if peer else "-",
                *map(_figure, (peer, double, single)),
                *("-" if value is None else f"{value:.2f}" for value in ratios[-1]),
            ]
        )
    if len(cases) > 1:
        columns = [list(filter(None, column)) for column in zip(*ratios, strict=True)]
        means = [f"{geometric_mean(of):.2f}, of {len(of)}" if of else "-" for of in columns]
        lines.append(["Geometric mean", "", "", "", "", *means])
    times = ["Its time, s", "Double, s", "Single, s"]
    quotients = ["Double, times as fast", "Single, times as fast", "Single's memory ÷ peer's"]
    return table(["Problem", "Best peer", *times, *quotients], lines)


def _phases(row):
    runs = row["runs"]
    split = {name: median(run["phases"].get(name, 0) for run in runs) for name in runs[0]["phases"]}
    split["the rest"] = median(run["seconds"] - sum(run["phases"].values()) for run in runs)
    return ", ".join(f"{name} {spent:.3f}" for name, spent in split.items())


def _notes(row):
    if row["failure"]:
        return [row["failure"]]
    last = row["runs"][-1]
    notes = [last["note"]] if last["note"] else []
    if last.get("phases"):
        notes.append(f"seconds in {_phases(row)}")
        notes.append(f"the first solve, with any compiling, took {row['warm_up_seconds']:.2f} s")
    return notes


def _cells(row):
    if seconds(row) is None:
        return [row["label"], _figure(row), "-", "-", "-", "-"]
    times = [run["seconds"] for run in row["runs"]]
    return [
        row["label"],
        f"{seconds(row):.3f}",
        f"{min(times):.3f} to {max(times):.3f}",
        str(max(run["iterations"] for run in row["runs"])),
        f"{max(run['residual'] for run in row['runs']):.1e}",
        f"{_megabytes(row):.0f}",
    ]


def _details(case):
    header = ["Solver", "Seconds", "Range", "Iterations", "Residual", "Peak MB"]
    figures = table(header, [_cells(row) for row in case["rows"]])
    notes = [f"- {row['label']}: {note}" for row in case["rows"] for note in _notes(row)]
    return "\n\n".join(filter(None, [f"### {title(case)}", figures, "\n".join(notes)]))


def markdown(results):
    cases = results["cases"]
    method = (
        f"Set-up plus solve to a true relative residual of {RTOL:g}, in warm processes, on "
        f"{results['cores']} cores ({results['processor']}). Rounds: {results['rounds']}. Seconds "
        "are medians; the other figures are the worst of the rounds. Peak is the resident memory "
        "beyond A and b, summed over the ranks."
    )
    runs = [run for case in cases for row in case["rows"] for run in row["runs"]]
    if not_found := sorted({name for run in runs for name in run.get("not_found", ())}):
        method += f" The phases lack these functions, which are gone: {', '.join(not_found)}."
    summary = (
        _splu_summary(cases) if results["mode"] == "splu" else _summary(cases, results["mode"])
    )
    return "\n\n".join([method, *map(_details, cases), "### Summary", summary]) + "\n"
