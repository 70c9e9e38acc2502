"""A bar chart of each solver at its best."""

from matplotlib.figure import Figure

from tests.benchmarks.report import RTOL, best_rows, seconds, title


def _panel(axes, case):
    for position, row in enumerate(best_rows(case).values()):
        time = seconds(row)
        colour = "#1f6fb2" if row["key"].startswith("ours") else "#aab0b6"
        label = f"{time:.3g}" if time else row["failure"].partition(":")[0]
        axes.bar_label(axes.barh(position, time or 0, color=colour), [label], padding=3)
    axes.set_title(title(case), loc="left", fontsize="medium")
    axes.margins(x=0.18)
    axes.set_xlim(left=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(left=False)


def draw(results, path):
    """Save a panel for each case: problems side by side, sizes one above the other."""
    cases = results["cases"]
    sizes, problems = (list(dict.fromkeys(c[key] for c in cases)) for key in ("size", "problem"))
    families = list(best_rows(cases[0]))
    inches = 2.6 + 3 * len(problems), 0.4 + len(sizes) * (0.7 + 0.27 * len(families))
    figure = Figure(figsize=inches, layout="constrained")
    grid = figure.subplots(len(sizes), len(problems), sharey=True, squeeze=False)
    for case in cases:
        _panel(grid[sizes.index(case["size"]), problems.index(case["problem"])], case)
    grid[0, 0].set_yticks(range(len(families)), families)
    grid[0, 0].invert_yaxis()
    figure.supxlabel(
        f"Seconds to a residual of {RTOL:g}, set-up included, on {results['cores']} cores",
        fontsize="medium",
    )
    figure.savefig(path, dpi=130)
