// The page's data as CSV files, with the columns that the commands write.
const quoted = (text) => `"${text.replaceAll('"', '""')}"`;
const fileName = (name) => `${name}${SETTINGS.simulated ? "-simulated" : ""}.csv`;
const guarded = (text) => quoted(text.replace(/^[=+\-@\t\r]/, "'$&"));

function offer(id, name, header, lines) {
  byId(id)?.addEventListener("click", async () => {
    // The byte-order mark tells spreadsheets that the file is UTF-8.
    const href = URL.createObjectURL(new Blob([`\ufeff${header.map(guarded)}\n`, ...(await lines())], { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href, download: fileName(name) }).click();
  });
}

async function byRegion(rowsOf) {
  const texts = [];
  for (const index of packed.keys()) {
    const data = await unpack(index);
    texts.push([data.cell, rowsOf(data).map(([day, ...cells]) => `${quoted(data.cell)},${isoDate(day)},${cells}\n`).join("")]);
  }
  return texts.sort(([a], [b]) => (a < b ? -1 : 1)).map(([, text]) => text);
}

offer("download", "rt", ["region", "date", ...SETTINGS.columns], () =>
  byRegion(({ days, series }) =>
    (series.rt ? days : []).map((row) => {
      row.doubling_time = row.growth_rate ? (Math.LN2 / row.growth_rate).toFixed(1) : null;
      return [row.day, ...SETTINGS.columns.map((column) => row[column])];
    })));
offer("download-forecast", "forecast", ["region", "date", "target", "quantile", "value"], () =>
  byRegion(({ forecast }) =>
    Object.entries({ "": forecast?.fan, _without: forecast?.without }).flatMap(([ending, fan = []]) =>
      fan.flatMap(([day, ...levels]) => levels.map((value, at) => [day, SETTINGS.target + ending, SETTINGS.quantiles[at], value])))));
offer("download-columns", "columns", ["file", "column", "meaning"], () =>
  [...document.querySelectorAll("[data-file] dt")].map((term) =>
    `${[fileName(term.parentElement.dataset.file), term.textContent, term.nextElementSibling.textContent].map(guarded)}\n`));
