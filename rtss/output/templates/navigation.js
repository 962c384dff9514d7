// Which regions are on show, in what order, and how the reader moves among the table, the map and the charts.
const words = (text) => text.normalize("NFD").replace(/\p{M}|['’]/gu, "").toLowerCase().split(/[^\p{L}\p{N}]+/u).filter(Boolean);
const keyOf = (hash) => new URLSearchParams(hash.slice(1).replaceAll("+", "%2B"));
const regions = [];
for (const row of document.querySelectorAll("[data-at]")) {
  const link = row.querySelector("a");
  const [name, key] = [link.textContent, keyOf(link.hash).get("region")];
  regions[row.dataset.at] = { index: +row.dataset.at, row, link, name, key, text: words(`${name} ${key}`).join(" ") };
}
const tables = [...document.querySelectorAll(".standings")].map((table) => {
  const members = [...table.tBodies[0].rows].map((row) => regions[row.dataset.at]);
  return { table, members, order: members };
});
const headline = regions.filter(({ row }) => row.id === "headline");
let limit = SETTINGS.atFirst;
let [visited, cameFrom, onShow, latestShowing] = [null, null, [], 0];

// Every word must be in the name, in any order. "County" need not be, even half typed.
function matches() {
  const isSpare = (word, at) => ["county", "parish"].some((kind) => (at ? kind.startsWith(word) : kind === word));
  const query = words(byId("search").value).filter((word, at) => !isSpare(word, at));
  return ({ text }) => query.every((word) => text.includes(word));
}

function place(parent, children) {
  // Moving an element would take the focus from it.
  if (children.length !== parent.children.length || children.some((child, at) => parent.children[at] !== child)) parent.replaceChildren(...children);
}

async function show() {
  const showing = ++latestShowing;
  const isMatch = matches();
  const lists = tables.map(({ table, order }) => {
    const matching = order.filter(isMatch);
    const shown = matching.slice(0, limit);
    const more = matching.length > shown.length;
    if (order.includes(visited) && !shown.includes(visited)) shown.push(visited);
    for (const { row } of shown) row.hidden = false;
    place(table.tBodies[0], shown.map(({ row }) => row));
    return { shown, more };
  });
  const [count, all] = [lists[0].shown.length, tables[0].members.length];
  byId("count").textContent = count === all ? "" : count ? `Showing ${count} of ${wholeNumber(all)} regions, here and in the charts.` : "No region has that name.";
  byId("more").hidden = !lists.some(({ more }) => more);
  const shown = [...headline.filter((region) => region === visited || isMatch(region)), ...lists.flatMap((list) => list.shown)];
  const sections = await Promise.all(shown.map((region) => (region.section ??= buildSection(region))));
  if (showing !== latestShowing) return;
  place(byId("sections"), sections.map(({ article }) => article));
  drawSections((onShow = sections));
}

// A third click on a heading goes back to the first order.
function sortBy(list, heading) {
  const column = heading.cellIndex;
  const first = column < 2 ? "ascending" : "descending";
  const was = heading.getAttribute("aria-sort");
  const now = !was ? first : was === first ? { ascending: "descending", descending: "ascending" }[was] : null;
  const valueOf = ({ row, name }) => {
    const text = row.cells[column].firstChild?.textContent.replaceAll("\u00a0", " ") ?? "";
    if (column < 2) return column ? row.querySelector(".trend").className : name;
    // ">99%" is more than 99%, and "<1%" less than 1%.
    return column === 4 ? Date.parse(text) : parseFloat(text.replaceAll(",", "").replace(">99", "100").replace("<1", "0"));
  };
  const compare = column < 2 ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
  const sorted = list.members.map((region) => [valueOf(region), region]);
  if (now) sorted.sort(([a], [b]) => Number.isNaN(a) - Number.isNaN(b) || (now === "ascending" ? 1 : -1) * compare(a, b) || 0);
  list.order = sorted.map(([, region]) => region);
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  if (now) heading.setAttribute("aria-sort", now);
  show();
}

function moveTo(element, block) {
  element?.focus({ preventScroll: true });
  element?.scrollIntoView({ block });
}

// The address says where the reader is: #region=NAME, #row=NAME or a part of the page.
async function follow(event) {
  const address = keyOf(location.hash);
  const region = regions.find(({ key }) => key === (address.get("region") ?? address.get("row")));
  visited = region ?? visited;
  await show();
  const section = await region?.section;
  if (region && address.has("region")) {
    section.article.querySelector("h3").focus({ preventScroll: true });
    section.article.scrollIntoView();
  } else if (region) moveTo(region.link, "center");
  else if (cameFrom?.hash === location.hash && event?.type === "hashchange" && cameFrom.element.isConnected) moveTo(cameFrom.element, "center");
  else if (address.has("region")) {
    byId("count").textContent = `This page has no region “${address.get("region")}”.`;
    moveTo(byId("count"), "center");
  } else moveTo(byId(location.hash.slice(1))?.querySelector("h1, h2"), "start");
}

function go(hash, element) {
  // The browser's Back then returns to the link or the map that led to a region.
  cameFrom = hash.startsWith("#region=") ? { hash: location.hash, element } : null;
  if (hash === location.hash) follow();
  else location.hash = hash;
}

function setUpMap(figure) {
  const [svg, readout, outline] = ["svg", ".readout", ".chosen"].map((selector) => figure.querySelector(selector));
  const shapes = [...svg.querySelectorAll("[data-to]")].sort((a, b) => a.dataset.to - b.dataset.to);
  let position = 0;
  const choose = (shape) => {
    const { name, row } = regions[shape.dataset.to];
    position = shapes.indexOf(shape);
    outline.setAttribute("d", shape.getAttribute("d"));
    const recent = row.cells ? `; ${tables[0].table.tHead.rows[0].cells[2].textContent.toLowerCase().replace(/ (mean|last)/, ", $1")}: ${row.cells[2].textContent}` : "";
    readout.textContent = `${name}: ${row.querySelector(".trend").lastChild.textContent.trim().toLowerCase()}${recent}`;
  };
  const open = (shape) => go(regions[shape.dataset.to].link.hash, svg);
  svg.addEventListener("pointerover", ({ target }) => target.dataset.to && choose(target));
  svg.addEventListener("click", ({ target }) => target.dataset.to && open(target));
  svg.onfocus = () => choose(shapes[position]);
  svg.addEventListener("keydown", (event) => {
    const next = event.altKey ? undefined : stepped(event.key, position, shapes.length);
    if (event.key === "Enter") open(shapes[position]);
    if (next === undefined) return;
    event.preventDefault();
    choose(shapes[next]);
  });
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(link.hash, link);
});
document.addEventListener("change", ({ target }) => {
  if (!target.matches(".period")) return;
  byId("period").value = target.value;
  drawSections(onShow);
});
byId("search").addEventListener("input", () => {
  visited = null;
  show();
});
byId("search").addEventListener("keydown", ({ key, target }) => {
  const first = key === "Enter" && [...tables.flatMap(({ order }) => order), ...headline].find(matches());
  if (first) go(first.link.hash, target);
});
byId("more").addEventListener("click", () => {
  const next = tables.map(({ order }) => order.filter(matches())[limit]).find(Boolean);
  limit += SETTINGS.atOnce;
  show();
  next?.link.focus();
});
for (const list of tables) {
  for (const button of list.table.tHead.querySelectorAll("button")) button.addEventListener("click", () => sortBy(list, button.parentElement));
}
if (byId("map")) setUpMap(byId("map"));
addEventListener("resize", () => drawSections(onShow));
addEventListener("hashchange", follow);
// The browser would restore a place before the charts that lead to it are drawn.
history.scrollRestoration = "manual";
follow();
