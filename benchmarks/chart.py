"""The capacity results as a picture."""

from benchmarks.gates import OURS, UNLIMITED
from fixlimit.testing.book import Stats


def draw(results: dict[str, dict[str, Stats]], path: str) -> None:
    from matplotlib.figure import Figure  # not at the top: every child process would load it

    figure = Figure(figsize=(10, 8), layout="constrained")
    panels = figure.subplots(len(results) // 2, 2, sharey=True).flat
    for panel, (workload, by_gate) in zip(panels, results.items(), strict=True):
        unlimited = by_gate[UNLIMITED].accepted
        gates = {name: stats for name, stats in by_gate.items() if name != UNLIMITED}
        accepted = [stats.accepted for stats in gates.values()]
        rejects = [stats.limit_rejects for stats in gates.values()]
        colours = ["#56B4E9" if name == OURS else "#CCD6DD" for name in gates]
        good = panel.barh(list(gates), accepted, color=colours, label="accepted")
        bad = panel.barh(list(gates), rejects, left=accepted, color="#D55E00", label="-1015")
        panel.bar_label(good, label_type="center", color="black", fontweight="bold")
        panel.bar_label(
            bad,
            [f"{n} rejected" if n else "" for n in rejects],
            padding=7,
            color="#A04600",
            backgroundcolor="white",
        )
        panel.axvline(
            unlimited, color="#555555", linestyle="--", zorder=1, label="accepted with no limiter"
        )
        panel.set_xlim(0, 1.3 * max(unlimited, *map(sum, zip(accepted, rejects, strict=True))))
        panel.set_ylim(len(gates) - 0.4, -0.6)
        panel.set_title(workload, loc="left")
        panel.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *panel.get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False
    )
    figure.supxlabel("orders in 30 s", fontsize="medium")
    figure.savefig(path, dpi=110)
