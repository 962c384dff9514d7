// Charts of daily series, as SVG. A day is a count of days since 1970, and a missing value is null.
const DAY = 86400000;
const isoDate = (day) => new Date(day * DAY).toISOString().slice(0, 10);
const shortNumber = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

function svgElement(parent, tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function quantile(values, share) {
  const sorted = values.filter((value) => value !== null).sort((a, b) => a - b);
  return sorted.length ? sorted[Math.round(share * (sorted.length - 1))] : 0;
}

function valueTicks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((multiple) => (high - low) / (power * multiple) <= 5);
  const ticks = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++) ticks.push(count * step + 0);
  return ticks;
}

function dateTicks(first, last, most) {
  const days = Array.from({ length: last - first + 1 }, (_, offset) => new Date((first + offset) * DAY));
  const everyDays = [1, 2, 7, 14].map((n) => (date) => (date / DAY - 4) % n === 0);
  const everyMonths = [1, 2, 3, 6, 12, 24, 60, 240].map((n) => (date) =>
    date.getUTCDate() === 1 && (12 * date.getUTCFullYear() + date.getUTCMonth()) % n === 0);
  const rule = [...everyDays, ...everyMonths].find((test) => days.filter(test).length <= most) ?? (() => false);
  const parts = everyDays.includes(rule) ? { day: "numeric" } : { year: "numeric" };
  const format = new Intl.DateTimeFormat("en-GB", { ...parts, month: "short", timeZone: "UTC" });
  return days.filter(rule).map((date) => [date / DAY, format.format(date)]);
}

// Axes in a figure. The functions that it returns draw a series that starts on a given day.
function chart(figure, { width, height, first, last, low, high }) {
  const [left, right, top, bottom] = [42, width - 8, 10, height - 22];
  const x = (day) => (left + ((day - first) / Math.max(last - first, 1)) * (right - left)).toFixed(1);
  const y = (value) => (bottom - Math.min(Math.max((value - low) / (high - low), 0), 1) * (bottom - top)).toFixed(1);
  figure.querySelector("svg")?.remove();
  const label = figure.querySelector("figcaption").textContent;
  const svg = svgElement(figure, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });
  const path = (kind, d) => svgElement(svg, "path", { class: kind, d });
  const rule = (kind, value) => path(kind, `M${left},${y(value)}H${right}`);
  for (const tick of valueTicks(low, high)) {
    rule("grid", tick);
    svgElement(svg, "text", { x: left - 6, y: +y(tick) + 4, "text-anchor": "end" }, shortNumber.format(tick));
  }
  for (const [day, text] of dateTicks(first, last, Math.floor(width / 75))) {
    path("grid", `M${x(day)},${top}V${bottom + 4}`);
    svgElement(svg, "text", { x: Math.min(x(day), width - 28), y: height - 5, "text-anchor": "middle" }, text);
  }
  const points = (start, values) => values.map((value, i) => (value === null ? null : `${x(start + i)},${y(value)}`));
  const marks = (kind, shape) => (start, values) =>
    path(kind, points(start, values).map((point) => (point ? `M${point}${shape}` : "")).join(""));
  return {
    rule,
    dots: marks("dots", "h0"),
    triangles: marks("odd", "m0,-4l4,7h-8z"),
    line: (kind, start, values) =>
      path(kind, points(start, values).map((point, i, all) => (point ? (all[i - 1] ? "L" : "M") + point : "")).join("")),
    band: (start, lower, upper) => path("band", `M${[...points(start, lower), ...points(start, upper).reverse()].filter(Boolean).join("L")}Z`),
  };
}

function drawRt(figure, width, first, days) {
  const informed = (values) => values.map((value, i) => (days.flag[i].includes("uninformed") ? null : value));
  const scale = informed(days.rt).some((value) => value !== null) ? informed : (values) => values;
  const high = Math.max(quantile(scale(days.rt_upper), 0.98), quantile(scale(days.rt), 1), 1.1);
  const low = Math.min(quantile(scale(days.rt_lower), 0.02), quantile(scale(days.rt), 0), 0.9);
  const margin = 0.08 * (high - low);
  const last = first + days.rt.length - 1;
  const axes = chart(figure, { width, height: 200, first, last, low: Math.max(low - margin, 0), high: high + margin });
  axes.band(first, days.rt_lower, days.rt_upper);
  axes.rule("one", 1);
  const firm = informed(days.rt);
  axes.line("line faint", first, days.rt.map((rt, i) => (firm.slice(Math.max(i - 1, 0), i + 2).includes(null) ? rt : null)));
  axes.line("line", first, firm);
}

// A report of several days is spread over them, so that it stands beside the daily expectation.
function dailyCases(days) {
  const daily = [...days.cases];
  let waiting = 0;
  days.cases.forEach((count, i) => {
    if (days.flag[i].includes("accumulated") && !count) return void waiting++;
    if (count !== null) daily.fill(count / (waiting + 1), i - waiting, i + 1);
    waiting = 0;
  });
  return daily.map((count, i) => (days.flag[i].includes("awaited") ? null : count));
}

function drawFit(figure, width, first, days) {
  const daily = dailyCases(days);
  const only = (odd) => daily.map((count, i) => (/outlier|correction/.test(days.flag[i]) === odd ? count : null));
  const high = 1.08 * Math.max(quantile(only(false), 1), quantile(days.expected_cases, 0.99), 5);
  const axes = chart(figure, { width, height: 170, first, last: first + daily.length - 1, low: 0, high });
  axes.dots(first, only(false));
  axes.line("line", first, days.expected_cases).style.strokeWidth = daily.length > width / 2 ? 0.8 : 1.5;
  axes.triangles(first, only(true));
}

function drawForecast(figure, width, origin, weeks, fan) {
  const first = origin - weeks.length + 1;
  const high = 1.08 * Math.max(quantile(weeks, 1), Math.min(quantile(fan[0.95], 1), 3 * quantile(fan[0.75], 1)), 5);
  const axes = chart(figure, { width, height: 170, first, last: origin + fan[0.5].length, low: 0, high });
  const joined = (values) => [weeks.at(-1), ...values];
  axes.band(origin, joined(fan[0.05]), joined(fan[0.95]));
  axes.band(origin, joined(fan[0.25]), joined(fan[0.75]));
  axes.line("past", first, weeks);
  axes.line("line", origin, joined(fan[0.5]));
}
