"""The Indian states to 2020-05-30 by the grid filter: the chosen σ, every state, and the standings.

python -m analysis.grid_india
"""

import rtss
from analysis.locations import output, shared
from rtss.output.files import write_figure


def main() -> None:
    # Of several running totals on a day, the reader keeps the last.
    panel = rtss.read_panel(
        shared("data", "india_datameet_mohfw.json"),
        date="report_time",
        region="state",
        cases="confirmed",
        counts="cumulative",
        end="2020-05-30",
    )
    estimates = rtss.estimate(panel, "grid")
    print(estimates.summary(), end="\n\n")
    print(estimates.standings().to_string(float_format="{:.2f}".format), end="\n\n")
    for state, reason in estimates.failures.items():
        print(f"{state}: {reason}")
    write_figure(estimates.pooled.plot_profile().figure, output("grid_india_sigma.png"))
    write_figure(estimates.plot(), output("grid_india_states.png"))
    write_figure(estimates.plot_standings().figure, output("grid_india_standings.png"))
    write_figure(estimates["mh"].plot_posteriors().figure, output("grid_india_maharashtra.png"))


if __name__ == "__main__":
    main()
