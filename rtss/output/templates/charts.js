// Charts as SVG. A day is a count of days since 1970, and a missing value is null.
const DAY = 86400000;
const isoDate = (day) => new Date(day * DAY).toISOString().slice(0, 10);
const dateText = (day, parts = { day: "numeric", year: "numeric" }) => {
  const date = new Date(day * DAY);
  const month = date.toUTCString().slice(8, 11);
  return [parts.day && date.getUTCDate(), month, parts.year && date.getUTCFullYear()].filter(Boolean).join(" ");
};
const shortNumber = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;
const wholeNumber = new Intl.NumberFormat("en", { maximumFractionDigits: 0 }).format;
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 }).format;
const amount = (value) => (Math.abs(value) >= 100 ? wholeNumber : threeDigits)(value);
const tenths = (value) => Math.round(10 * value) / 10;
const known = (values) => values.filter((value) => value !== null);

function svgElement(parent, tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function quantile(values, share) {
  const sorted = known(values).sort((a, b) => a - b);
  return sorted.length ? sorted[Math.round(share * (sorted.length - 1))] : 0;
}

function valueTicks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10, 20].find((multiple) => (high - low) / (power * multiple) <= 5.5);
  const ticks = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++) ticks.push(count * step + 0);
  return ticks;
}

function dateTicks(first, last, most) {
  const from = (start, next) => {
    const days = [];
    for (let count = 0; next(start + count) <= last && days.length <= most; count++) if (next(start + count) >= first) days.push(next(start + count));
    return days;
  };
  // Day 4 was a Monday.
  for (const step of [1, 2, 7, 14]) {
    const days = from(Math.floor((first - 4) / step), (count) => 4 + step * count);
    if (days.length <= most) return days.map((day) => [day, dateText(day, { day: true })]);
  }
  for (const step of [1, 2, 3, 6, 12, 24, 60, 240]) {
    const days = from(Math.floor((12 * (new Date(first * DAY).getUTCFullYear() - 2000)) / step), (count) => Date.UTC(2000, step * count) / DAY);
    if (days.length <= most) return days.map((day) => [day, dateText(day, { year: true })]);
  }
  return [];
}

// The position that a key leads to in a list, or undefined for any other key.
function stepped(key, position, length) {
  const step = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -length, End: length }[key];
  return step && Math.min(Math.max(position + step, 0), length - 1);
}

// Let pointer, finger and keys choose among places along a chart, and write the chosen one's values above it.
function addReadout(svg, readout, cursor, { places, x, describe, start }) {
  let position = start;
  const choose = (chosen, marked = true) => {
    position = chosen;
    readout.textContent = describe(places[position]);
    cursor.setAttribute("transform", `translate(${x(places[position])})`);
    cursor.style.visibility = marked ? "visible" : "hidden";
  };
  svg.onpointermove = svg.onpointerdown = (event) => {
    const pointer = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse()).x;
    const distances = places.map((place) => Math.abs(x(place) - pointer));
    choose(distances.indexOf(Math.min(...distances)));
  };
  svg.onpointerleave = () => document.activeElement === svg || choose(start, false);
  svg.onfocus = () => {
    readout.setAttribute("aria-live", "polite");
    choose(position);
  };
  svg.onblur = () => {
    readout.removeAttribute("aria-live");
    choose(start, false);
  };
  svg.onkeydown = (event) => {
    const next = event.altKey ? undefined : stepped(event.key, position, places.length);
    if (next === undefined) return;
    event.preventDefault();
    choose(next);
  };
  choose(start, false);
}

// Axes in a figure. The functions that it returns draw points, which are pairs of a day and a value or null.
function chart(figure, { width, height = 170, first, last, low, high, logarithmic = false, format = shortNumber, ticks }) {
  const levels = logarithmic ? [0, 1, 2, 5, 10, 20, 50, 100].filter((rt) => low <= rt && rt <= high) : valueTicks(low, high);
  const [left, right, top, bottom] = [Math.max(42, ...levels.map((tick) => 8 + 7 * format(tick).length)), width - 10, 10, height - 22];
  const x = (day) => tenths(left + ((day - first) / Math.max(last - first, 1)) * (right - left));
  const warp = (value) => (logarithmic && value > 1 ? 1 + Math.log(value) : value);
  const share = (value) => Math.min(Math.max((warp(value) - low) / (warp(high) - low), 0), 1);
  const y = (value) => tenths(bottom - share(value) * (bottom - top));
  const readout = figure.querySelector(".readout") ?? Object.assign(figure.appendChild(document.createElement("p")), { className: "readout" });
  // Redrawing keeps the element, and so the reader's focus.
  const svg = figure.querySelector("svg") ?? svgElement(figure, "svg", { role: "application", tabindex: 0 });
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.setAttribute("aria-label", `${figure.querySelector("figcaption").textContent}. The arrow keys read its values.`);
  const path = (kind, d) => svgElement(svg, "path", { class: kind, d });
  const rule = (kind, value) => path(kind, `M${left},${y(value)}H${right}`);
  for (const tick of levels) {
    rule("grid", tick);
    svgElement(svg, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, format(tick));
  }
  for (const [day, text] of ticks ?? dateTicks(first, last, Math.floor(width / 75))) {
    path("grid", `M${x(day)},${top}V${bottom + 4}`);
    svgElement(svg, "text", { x: Math.min(x(day), width - 3.5 * text.length), y: height - 5, "text-anchor": "middle" }, text);
  }
  const present = (points) => points.filter(([, value]) => value !== null);
  const at = ([day, value]) => `${x(day)},${y(value)}`;
  const marks = (shape) => (kind, points) => path(kind, present(points).map((point) => `M${at(point)}${shape}`).join(""));
  const thick = (element, days) => (element.style.strokeWidth = Math.max(0.75 * (x(first + days) - x(first)), 1));
  return {
    rule,
    upright: (kind, day) => path(kind, `M${x(day)},${top}V${bottom}`),
    dots: marks("h0"),
    rings: marks("m-3,0a3,3 0 1 0 6,0a3,3 0 1 0 -6,0"),
    triangles: marks("m0,-4l4,7h-8z"),
    bars: (kind, points, days) => thick(path(kind, present(points).map((point) => `M${at(point)}V${y(0)}`).join("")), days),
    spans: (kind, rows, days) => thick(path(kind, rows.map(([day, lower, upper]) => `M${at([day, lower])}V${y(upper)}`).join("")), days),
    joined: (kind, points) => path(kind, present(points).map((point, i) => (i ? "L" : "M") + at(point)).join("")),
    line: (kind, points) =>
      path(kind, points.map((point, i) => (point[1] === null ? "" : (i && points[i - 1][1] !== null ? "L" : "M") + at(point))).join("")),
    band: (lower, upper) => present(lower).length && path("band", `M${present([...lower, ...[...upper].reverse()]).map(at).join("L")}Z`),
    label: ([day, value]) => {
      const side = x(day) > width / 2 ? { x: x(day) - 7, "text-anchor": "end" } : { x: x(day) + 7 };
      svgElement(svg, "text", { ...side, y: y(value) + 4, class: "beyond" }, amount(value));
    },
    readout: (places, describe, start = places.length - 1) =>
      places.length && addReadout(svg, readout, path("cursor", `M0,${top}V${bottom}`), { places, x, describe, start }),
  };
}
