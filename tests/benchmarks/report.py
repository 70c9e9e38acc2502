"""Tables from the results of a run, in the form that `peers` saves as JSON."""

from statistics import median

RTOL = 1e-10
_COLUMNS = ("Solver", "Seconds", "Range", "÷ ours", "Iterations", "Residual", "Peak MB", "÷ A")


def seconds(row):
    """The median time, or None unless every run reached the true residual."""
    if row["failure"] or not row["runs"]:
        return None
    return median(run["seconds"] for run in row["runs"])


def title(case):
    return f"{case['problem']}, n = {case['n']:,}"


def _ratio(row, case):
    ours = next((seconds(other) for other in case["rows"] if other["key"] == "ours"), None)
    return f"{seconds(row) / ours:.2f}" if ours else "-"


def _cells(row, case):
    if seconds(row) is None:
        return [row["label"], row["failure"].partition(":")[0]] + ["-"] * (len(_COLUMNS) - 2)
    times = [run["seconds"] for run in row["runs"]]
    worst = {
        key: max(run[key] for run in row["runs"]) for key in ("iterations", "residual", "peak")
    }
    return [
        row["label"],
        f"{seconds(row):.3f}",
        f"{min(times):.3f} to {max(times):.3f}",
        _ratio(row, case),
        str(worst["iterations"]),
        f"{worst['residual']:.1e}",
        f"{worst['peak'] / 1e6:.0f}",
        f"{worst['peak'] / case['bytes']:.1f}",
    ]


def table(header, body):
    """Markdown that also reads well on a terminal: names on the left, figures on the right."""
    widths = [max(3, *map(len, column)) for column in zip(header, *body, strict=True)]
    rule = ["-" * widths[0]] + ["-" * (width - 1) + ":" for width in widths[1:]]
    lines = []
    for name, *figures in (header, rule, *body):
        cells = [name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def _case(case):
    rows = table(_COLUMNS, [_cells(row, case) for row in case["rows"]])
    notes = [
        f"- {row['label']}: {note}"
        for row in case["rows"]
        if (note := row["failure"] or row["runs"][-1]["note"])
    ]
    notes += [
        f"- {row['label']}: the warm-up solve, with any compiling, took {warm_up:.2f} s"
        for row in case["rows"]
        if row["key"].startswith("ours") and (warm_up := row.get("warm_up_seconds"))
    ]
    return "\n\n".join(filter(None, [f"### {title(case)}", rows, "\n".join(notes)]))


def best_rows(case):
    """The fastest row of each family of contenders, or its first if none finished."""
    families = {}
    for row in case["rows"]:
        for family in row["families"]:
            families.setdefault(family, []).append(row)
    return {
        family: min(rows, key=lambda row: seconds(row) or float("inf"))
        for family, rows in families.items()
    }


def _summary(cases):
    lines = {}
    for case in cases:
        for family, row in best_rows(case).items():
            if seconds(row) is None:
                cell = row["failure"].partition(":")[0]
            else:
                cell = f"{seconds(row):.3f} ({_ratio(row, case)})".removesuffix(" (-)")
            lines.setdefault(family, [family]).append(cell)
    header = ["Solver", *(f"{case['problem']} {case['size']}" for case in cases)]
    return "### Each at its best: seconds (÷ ours)\n\n" + table(header, list(lines.values()))


def markdown(results):
    method = (
        f"Set-up plus solve to a true relative residual of {RTOL:g}, in warm processes, on "
        f"{results['cores']} cores ({results['processor']}). Rounds: {results['rounds']}. Seconds "
        "are medians; the other figures are the worst of the rounds. Peak is the resident memory "
        "beyond A and b, summed over the ranks."
    )
    cases = results["cases"]
    return "\n\n".join([method, *map(_case, cases), _summary(cases)]) + "\n"
