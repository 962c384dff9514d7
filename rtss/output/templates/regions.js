// A region's section: its data unpacked, its text and its charts.
// Text from the data reaches the page through textContent alone.
const byId = (id) => document.getElementById(id);
const packed = byId("packed").textContent.split(" ");
const hasFlag = (flags, ...words) => words.some((word) => flags.includes(word));
const ODD = ["outlier", "backlog", "correction"];

async function unpack(index) {
  const bytes = Uint8Array.from(atob(packed[index]), (letter) => letter.charCodeAt(0));
  const data = await new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("gzip"))).json();
  const [kinds, codes] = data.flags;
  data.days = codes.map((code, i) => ({ day: Date.parse(data.start) / DAY + i, flag: kinds[code] }));
  for (const [column, [decimals, steps]] of Object.entries(data.series)) {
    let total = 0;
    steps.forEach((step, i) => (data.days[i][column] = step === null ? null : (total += step) / 10 ** decimals));
  }
  return data;
}

const points = (days, column, holds = () => true) => days.map((row, i) => [row.day, holds(row, i) ? (row[column] ?? null) : null]);
const values = (...given) => points(...given).map(([, value]) => value);
const spanOf = (days) => ({ first: days[0].day, last: days.at(-1).day });
const describeBand = (row, name, format) =>
  `${format(row[name])} (${SETTINGS.level} range ${format(row[`${name}_lower`])} to ${format(row[`${name}_upper`])})`;

// Rounding would show as stairs. The mean of nearby days is drawn instead, as far as it rounds to the day's own value.
function unrounded(days, decimals) {
  const half = 0.5 / 10 ** decimals;
  return days.map((row, i) => {
    const near = days.slice(Math.max(i - 3, 0), i + 4);
    const level = (name) => row[name] && Math.min(Math.max(near.reduce((sum, other) => sum + other[name], 0) / near.length, row[name] - half), row[name] + half);
    return { day: row.day, flag: row.flag, rt: level("rt"), rt_lower: level("rt_lower"), rt_upper: level("rt_upper") };
  });
}

function drawRt(figure, width, days, decimals) {
  const informed = (row) => !hasFlag(row.flag, "uninformed", "incomplete");
  const firm = days.some(informed) ? informed : () => true;
  // An outbreak's first and last few cases say little of Rt, but may well say that it is high, or low.
  const supported = values(days, "rt", (row) => firm(row) || row.rt_lower > 1 || row.rt_upper < 1);
  const peak = Math.max(quantile(supported, 1), 1.1);
  const top = Math.min(Math.max(quantile(values(days, "rt_upper", firm), 0.98), peak), 2 * peak);
  const bottom = Math.min(quantile(values(days, "rt_lower", firm), 0.02), quantile(supported, 0), 0.9);
  const margin = 0.08 * (top - bottom);
  const [low, high] = [Math.max(bottom - margin, 0), top + margin];
  const axes = chart(figure, { width, height: 190, ...spanOf(days), low, high, logarithmic: high > SETTINGS.highestLinearRt });
  const drawn = decimals > 2 ? days : unrounded(days, decimals);
  axes.band(points(drawn, "rt_lower"), points(drawn, "rt_upper"));
  axes.rule("one", 1);
  axes.line("line faint", points(drawn, "rt", (_, i) => !days.slice(Math.max(i - 1, 0), i + 2).every(informed)));
  axes.line("line", points(drawn, "rt", informed));
  axes.readout(days.map(({ day }) => day), (day) => {
    const row = days[day - days[0].day];
    const cares = { incomplete: ", on incomplete reports", misfit: ", flagged misfit", uninformed: ", on little data" };
    const care = cares[Object.keys(cares).find((flag) => hasFlag(row.flag, flag))] ?? "";
    return `${dateText(day)}: Rt ${describeBand(row, "rt", (rt) => rt?.toFixed(decimals))}${care}`;
  });
}

function drawRatio(figure, width, days, name) {
  const high = 1.08 * (Math.min(quantile(values(days, `${name}_upper`), 0.98), 3 * quantile(values(days, name), 1)) || 1);
  const format = high < 1 && !SETTINGS.isRate ? (ratio) => `${threeDigits(100 * ratio)}%` : amount;
  const axes = chart(figure, { width, ...spanOf(days), low: 0, high: Math.max(high, quantile(values(days, name), 1)), format });
  axes.band(points(days, `${name}_lower`), points(days, `${name}_upper`));
  axes.line("line", points(days, name));
  const places = days.filter((row) => row[name] !== null).map(({ day }) => day);
  axes.readout(places, (day) => `${dateText(day)}: ${describeBand(days[day - days[0].day], name, format)}`);
}

// The top of an axis of counts, which has room for a few cases at least, or of a rate in any unit.
const roomFor = (...heights) => Math.max(...heights, SETTINGS.isRate ? 0 : 5) || 1;
const usualStep = (days) => quantile(days.slice(1).map((day, i) => day - days[i]), 0.25) || 1;

function drawCounts(axes, kind, counts, step) {
  if (SETTINGS.isRate) axes.dots(`dots ${kind}`, counts);
  else axes.bars(`bars ${kind}`, counts, step);
}

function drawFit(figure, width, days) {
  const expected = "expected_report" in days[0] ? "expected_report" : "expected_cases";
  const kindOf = ({ flag }) => (hasFlag(flag, "incomplete") ? "incomplete" : hasFlag(flag, ...ODD) ? "odd" : "usual");
  const reports = days.filter((row) => row.cases !== null || (row.revised ?? null) !== null);
  const [counts, places] = [values(days, "cases"), reports.map(({ day }) => day)];
  const ordinary = roomFor(quantile(values(days, "cases", (row) => kindOf(row) !== "odd"), 1), quantile(values(days, "revised"), 1));
  // Only a report that would flatten all the others is cut off, and it then carries its number.
  const top = roomFor(ordinary, quantile(values(days, expected), 0.99), ...known(counts).filter((count) => count <= 10 * ordinary));
  const [low, high, step] = [Math.max(Math.min(quantile(counts, 0), 0), -top / 3), 1.08 * top, usualStep(places)];
  const axes = chart(figure, { width, first: days[0].day - step / 2, last: days.at(-1).day + step / 2, low, high });
  for (const kind of ["usual", "odd", "incomplete"]) drawCounts(axes, kind, points(days, "cases", (row) => kindOf(row) === kind), step);
  axes.joined("line", points(days, expected)).style.strokeWidth = reports.length > width / 2 ? 0.8 : 1.5;
  const beyond = points(reports.filter(({ cases }) => cases > high || cases < low), "cases");
  axes.triangles("cut", beyond.filter(([, count]) => count > high));
  beyond.slice(-3).forEach(axes.label);
  axes.rings("nowcast", points(days, "revised"));
  axes.readout(places, (day) => {
    const row = days[day - days[0].day];
    const said = [
      row.cases !== null && `${amount(row.cases)} reported`,
      { odd: "an unusual report", incomplete: "looks incomplete" }[kindOf(row)],
      (row.revised ?? null) !== null && `${amount(row.revised)} once complete`,
      row[expected] !== null && `${amount(row[expected])} expected`,
    ];
    return `${dateText(day)}: ${said.filter(Boolean).join(", ")}`;
  });
}

function drawForecast(figure, width, { past, fan, without = [] }, days) {
  const places = [...past, ...fan].map(([day]) => day);
  const column = (at) => [...fan, ...without].map((row) => row[at]);
  const revised = days.filter((row) => (row.revised ?? null) !== null).map(({ day }) => day);
  const isOpen = ([day]) => day >= revised[0];
  const high = 1.08 * roomFor(...past.map(([, count]) => count), Math.min(Math.max(...column(5)), 3 * Math.max(...column(4), 1)));
  const step = usualStep(places);
  const every = Math.ceil(places.length / Math.floor(width / 70));
  const ticks = places.filter((_, i) => Math.abs(i - past.length) % every === 0).map((day) => [day, dateText(day, step < 28 ? { day: true } : { year: true })]);
  const axes = chart(figure, { width, first: places[0] - step / 2, last: places.at(-1) + step / 2, low: 0, high, ticks });
  drawCounts(axes, "usual", past.filter((point) => !isOpen(point)), step);
  drawCounts(axes, "incomplete", past.filter(isOpen), step);
  axes.spans("range", fan.map((row) => [row[0], row[1], row[5]]), step);
  axes.spans("range", fan.map((row) => [row[0], row[2], row[4]]), step);
  axes.dots("dots middle", fan.map((row) => [row[0], row[3]]));
  axes.spans("interval without", without.map((row) => [row[0] + step / 4, row[1], row[5]]), step);
  axes.dots("dots middle without", without.map((row) => [row[0] + step / 4, row[3]]));
  axes.readout(places, (day) => {
    const [row, date] = [[...past, ...fan][places.indexOf(day)], (SETTINGS.target === "cases" ? "" : "To ") + dateText(day)];
    const [, lowest, lower, middle, upper, highest] = row.map(amount);
    if (row.length === 2) return `${date}: ${amount(row[1])} reported${isOpen(row) ? " so far" : ""}`;
    const other = without.find(([other]) => other === day)?.map(amount);
    if (other) return `${date}: ${middle}, or ${other[3]} without the change (90% ranges ${lowest} to ${highest}; ${other[1]} to ${other[5]})`;
    return `${date}: ${middle} forecast (50% range ${lower} to ${upper}; 90% range ${lowest} to ${highest})`;
  }, past.length);
}

function addItems(list, texts) {
  for (const text of texts) list.appendChild(document.createElement("li")).textContent = text;
}

async function buildSection({ index, name, row, link }) {
  const data = await unpack(index);
  const article = byId("region").content.firstElementChild.cloneNode(true);
  const find = (selector) => article.querySelector(selector);
  const flagged = (...words) => data.flags[0].some((flags) => hasFlag(flags, ...words));
  const keys = [
    flagged("uninformed", "incomplete") && "Rt is dotted where the data say little.",
    data.uneven && "Some reports cover more days than others.",
    flagged(...ODD) && "Orange marks backlogs, corrections and other unusual reports.",
    data.forecast?.without && "Beside the forecast, orange marks that without the change of policy, with its 90% range.",
    flagged("incomplete") && "Purple marks reports that look incomplete.",
    known(values(data.days, "revised")).length && "Rings mark the nowcast: what the last reports are expected to come to. Purple marks reports that are still open.",
  ];
  article.id = `region-${index}`;
  find("h3").append(name + (SETTINGS.simulated ? " (simulated) " : " "), row.querySelector(".trend").cloneNode(true));
  find(".back").href = link.hash.replace("#region=", "#row=");
  find(".sentence").textContent = data.text;
  find(".fit figcaption").textContent = `${data.unit}: reported (${SETTINGS.isRate ? "dots" : "bars"})${data.series.rt ? " and expected (line)" : ""}`;
  find(".rt").hidden = !data.series.rt;
  find(".forecast").hidden = !data.forecast;
  article.querySelectorAll(".ratio").forEach((figure, at) => (figure.hidden = !known(values(data.days, SETTINGS.ratios[at])).length));
  addItems(find(".caution"), data.warnings);
  addItems(find(".notes"), [...data.notes, keys.filter(Boolean).join(" ")].filter(Boolean));
  return { article, data };
}

function drawSections(sections) {
  const period = +byId("period").value;
  // Every width is read before anything is drawn, so that the page is laid out once.
  const widths = sections.map(({ article }) => [article, article.querySelector(".fit")].map(({ clientWidth }) => Math.max(clientWidth, 280)));
  sections.forEach((section, at) => {
    const [{ article, data }, [whole, half]] = [section, widths[at]];
    if (section.drawn === `${whole} ${period}`) return;
    section.drawn = `${whole} ${period}`;
    const days = data.days.slice(-period);
    article.querySelector(".period").value = byId("period").value;
    if (data.series.rt) drawRt(article.querySelector(".rt"), whole, days, Math.max(data.series.rt[0], 2));
    drawFit(article.querySelector(".fit"), half, days);
    if (data.forecast) drawForecast(article.querySelector(".forecast"), half, data.forecast, data.days);
    article.querySelectorAll(".ratio").forEach((figure, which) => figure.hidden || drawRatio(figure, half, days, SETTINGS.ratios[which]));
  });
}
