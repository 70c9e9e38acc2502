"""A bar for each problem: how many times as fast as its best peer we are."""

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from tests.benchmarks.applications.race import RTOL
from tests.benchmarks.applications.report import ours_and_best_peer, ratio

_AHEAD, _BEHIND = "#1f6fb2", "#c9622b"


def draw(results, path):
    """Save the chart of a race. A problem that either side did not finish has no bar."""
    bars = []
    for case in results["cases"]:
        ours, peer = ours_and_best_peer(case)
        against = f" against {peer['label']}" if peer else ""
        bars.append((case["problem"] + against, ratio(peer, ours)))
    bars.sort(key=lambda bar: bar[1] or 0, reverse=True)

    figure = Figure(figsize=(7.5, 1.1 + 0.27 * len(bars)), layout="constrained")
    axes = figure.subplots()
    axes.set_xscale("log")
    for position, (_, speed) in enumerate(bars):
        end = speed or 1
        bar = axes.barh(position, end - 1, left=1, color=_AHEAD if end >= 1 else _BEHIND)
        axes.bar_label(bar, [f"{speed:.2f}" if speed else "not finished"], padding=3)
    speeds = [1, *(speed for _, speed in bars if speed)]
    axes.set_xlim(min(speeds) / 1.6, max(speeds) * 1.6)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_yticks(range(len(bars)), [label for label, _ in bars])
    axes.set_ylim(len(bars) - 0.4, -0.6)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(left=False)
    axes.set_xlabel(
        "Times as fast as the best peer\n"
        f"to a residual of {RTOL:g}, set-up included, on {results['cores']} cores"
    )
    figure.savefig(path, dpi=130)
