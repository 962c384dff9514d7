// The charts that belong to no region. They are drawn at the page's width, so that a phone can read them.
function drawStudy(figure) {
  const periods = JSON.parse(figure.dataset.periods);
  const rows = [...figure.nextElementSibling.querySelectorAll("tr")].slice(1).map(({ cells }) => [...cells].map((cell) => cell.textContent));
  const ends = known(periods.flatMap(({ estimate, lower, upper }) => [estimate, lower, upper, 0]));
  const margin = 0.06 * (Math.max(...ends) - Math.min(...ends)) || 0.1;
  const [low, high] = [Math.min(...ends) - margin, Math.max(...ends) + margin];
  // A period lies between the ticks of its first day and of the next one's.
  const ticks = periods.flatMap(({ first_day }, at) => (first_day === null ? [] : [[at - 0.5, `${first_day}`]]));
  const axes = chart(figure, { width: figure.clientWidth, height: 220, first: -0.5, last: periods.length - 0.5, low, high, ticks });
  const start = periods.findIndex(({ first_day }) => first_day !== null && first_day >= 0);
  axes.rule("one", 0);
  axes.upright("one", start - 0.5);
  axes.spans("interval", periods.flatMap(({ estimate, lower, upper, reference }, at) => (reference || estimate === null ? [] : [[at, lower ?? low, upper ?? high]])), 1);
  axes.dots("dots middle", periods.map(({ estimate, reference }, at) => [at, reference ? null : estimate]));
  axes.rings("nowcast", periods.map(({ reference }, at) => [at, reference ? 0 : null]));
  axes.readout([...periods.keys()], (at) => `${rows[at][0]}: ${rows[at][1]} (${periods[at].reference ? "" : "95% range "}${rows[at][2]})`, Math.max(start, 0));
}

function drawShares(figure) {
  const { first, names, shares } = JSON.parse(figure.dataset.chart);
  const days = shares[0].map((_, at) => first + at);
  const format = (share) => `${Math.round(100 * share)}%`;
  const axes = chart(figure, { width: figure.clientWidth, height: 220, first, last: days.at(-1), low: 0, high: 1.02, format });
  shares.forEach((own, which) => axes.line(`line share v${which}`, own.map((share, at) => [days[at], share])));
  axes.readout(days, (day) => `${dateText(day)}: ${names.map((name, which) => `${name} ${format(shares[which][day - first])}`).join(", ")}`);
}

function drawComparisons() {
  document.querySelectorAll("#shares").forEach(drawShares);
  document.querySelectorAll(".study").forEach(drawStudy);
}

addEventListener("resize", drawComparisons);
drawComparisons();
