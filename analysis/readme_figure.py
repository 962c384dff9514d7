"""The README's picture: the counts and Rt of three simulated regions.

python -m analysis.readme_figure
"""

from pathlib import Path

import matplotlib.pyplot as plt

import rtss
from rtss.output.style import GREY, axes, date_axis

REGIONS = {"Cedar": "no reports at weekends", "Hazel": "turns to weekly reports", "Maple": "a backlog in April"}

if __name__ == "__main__":
    panel = rtss.read_panel("example", only=list(REGIONS))
    estimates = rtss.estimate(panel)
    figure, grid = plt.subplots(2, 3, figsize=(11, 4.6), height_ratios=(2, 3), sharex=True, layout="constrained")
    for (above, below), (region, quirk) in zip(grid.T, REGIONS.items(), strict=True):
        cases = panel.cases(region)
        axes(above).bar(cases.index, cases, width=1, color=GREY)
        above.set_title(f"{region} (simulated): {quirk}", loc="left", fontsize=10)
        estimates[region].plot_rt(below)
        below.plot(panel.columns.loc[region, "true_rt"], "k:", label="True Rt")
        below.set(xlabel="", ylabel="", ylim=(0.5, 1.6))
        below.set_title("", loc="left")
        date_axis(below, 6)
    grid[0, 0].set_ylabel("Reported cases")
    grid[1, 0].set_ylabel("$R_t$")
    grid[1, 2].legend(frameon=False, ncols=2, loc="upper right")
    figure.supxlabel(f"Band: 90% interval. {estimates.assumptions}", fontsize=8, color=GREY)
    figure.savefig(Path(__file__).parents[1] / "docs" / "example.png", dpi=100)
