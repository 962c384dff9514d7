"""The README's picture: the counts and Rt of three simulated regions.

python -m analysis.readme_figure
"""

from pathlib import Path

import matplotlib.pyplot as plt

import rtss
from rtss.output.style import GREY, date_axis

REGIONS = {"Cedar": "no reports at weekends", "Hazel": "turns to weekly reports", "Maple": "a backlog in April"}

if __name__ == "__main__":
    panel = rtss.read_panel("example", only=list(REGIONS))
    estimates = rtss.estimate(panel)
    figure, panels = plt.subplots(1, 3, figsize=(12, 3.8), sharey=True, layout="constrained")
    for ax, (region, quirk) in zip(panels, REGIONS.items(), strict=True):
        estimates[region].plot_rt(ax)
        ax.plot(panel.columns.loc[region, "true_rt"], "k:", label="True Rt")
        ax.set(xlabel="", ylabel="", ylim=(0.1, 1.6), yticks=[0.6, 0.8, 1, 1.2, 1.4])
        ax.set_title(f"{region} (simulated): {quirk}", loc="left", fontsize=10)
        date_axis(ax, 6)
    panels[0].set_ylabel("$R_t$")
    panels[-1].legend(frameon=False, ncols=2, loc="upper right")
    figure.supxlabel(f"Band: 90% interval. {estimates.assumptions}", fontsize=8, color=GREY)
    figure.savefig(Path(__file__).parents[1] / "docs" / "example.png", dpi=100)
