// The table: filter, sort, turn pages, choose a source. Text enters only as textContent.

const PAGE_ROWS = 100;
const TEXT_COLUMNS = ["name", "status", "flags"];
const FLUXES = ["flux", "unabsorbed_flux", "luminosity"];
const batchAt = catalog.about.batch_at ?? ""; // a population's page lies outside its batch
const shared = new Map(catalog.about.shared_warnings);

// What the table shows, sorts and filters by. A marginal source's fit is not to be believed.
function shownValue(row, name) {
  if (name === "status") return statusOf(row);
  return fitted.includes(name.replace(/_(lo|hi)$/, "")) && statusOf(row) !== "ok" ? null : get(row, name);
}

const headings = [
  ...TEXT_COLUMNS,
  ...["counts", "significance", "p_value", ...shapes, "n_src", ...terms.map((term) => "n_src" + term), ...FLUXES, ...derived, "hardness"].filter(
    (name) => catalog.rows.some((row) => (shownValue(row, name) ?? get(row, name + "_limit")) !== null),
  ),
];
const view = { rows: [], page: 0, sortBy: null, direction: 1, chosen: null, drawing: null, rowAt: null };

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

const below = (value) => "<\u00a0" + formatted(value), above = (value) => ">\u00a0" + formatted(value);

function formatted(value) {
  const size = Math.abs(value);
  if (size >= 1e6 || (size < 1e-3 && size > 0)) return value.toExponential(2).replace("+", "").replace("-", "−");
  return size >= 100 || Number.isInteger(value) ? value.toFixed(0) : value.toPrecision(3);
}

// The heading says once what every source shares; but a misfit stays beside its numbers.
function addFlags(cell, row) {
  for (const code of flagsOf(row)) {
    if (code === statusOf(row) || (shared.has(code) && !isMisfit(code))) continue;
    add(cell, "span", code, isMisfit(code) ? "flag misfit" : "flag");
    cell.append(" ");
  }
}

// An interval that ends where the search did is a limit. Returns the cell's two lines.
function valueLines(row, name) {
  const value = shownValue(row, name), limit = get(row, name + "_limit");
  if (value === null) return [limit === null ? "" : below(limit), ""];
  const [low, high] = [get(row, name + "_lo"), get(row, name + "_hi")];
  if (low === high) return [formatted(value), ""];
  const [openLow, openHigh] = [low, high].map((end, side) => end === catalog.about.ranges[name]?.[side]);
  const best = "best " + formatted(value);
  if (openLow && openHigh) return ["unconstrained", best];
  if (openLow || openHigh) return [openLow ? below(high) : above(low), best];
  return [formatted(value), [low, high].map((end) => (end === null ? "…" : formatted(end))).join("\u00a0to ")];
}

function addCell(line, row, name) {
  if (name === "flags") return addFlags(add(line, "td", "", "text"), row);
  if (TEXT_COLUMNS.includes(name)) return void add(line, "td", shownValue(row, name), "text");
  const [value, detail] = valueLines(row, name), cell = add(line, "td", value);
  const isAssumed = get(row, "flux_basis") === "assumed" && [...FLUXES, ...derived].includes(name);
  if (detail) add(cell, "small", " " + detail + (isAssumed ? " (assumed spectrum)" : ""));
}

function showPage(page) {
  view.page = page;
  const first = page * PAGE_ROWS, rows = view.rows.slice(first, first + PAGE_ROWS);
  byId("rows").replaceChildren();
  for (const row of rows) {
    const line = add(byId("rows"), "tr", "", statusOf(row));
    const failed = get(row, "status") === "error";
    for (const name of failed ? ["name", "status"] : headings) addCell(line, row, name);
    if (failed) add(line, "td", get(row, "message"), "text").colSpan = headings.length - 2;
    line.tabIndex = 0;
    line.onclick = () => choose(row);
    line.onkeydown = (event) => event.key === "Enter" && choose(row);
  }
  const [from, to, total] = [first + 1, first + rows.length, view.rows.length].map((n) => n.toLocaleString("en"));
  byId("shown").textContent = rows.length ? `${from}–${to} of ${total}` : "No source matches";
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_ROWS >= view.rows.length;
  byId("scroller").scrollTop = 0;
  markChosen();
}

function markChosen() {
  const at = view.rows.indexOf(view.chosen) - view.page * PAGE_ROWS;
  [...byId("rows").children].forEach((line, i) => line.classList.toggle("chosen", i === at));
}

// "kT>2 ori" keeps the rows with kT above 2 and "ori" in their name, flags or message.
function testsOf(query) {
  const tests = [];
  const comparison = /(\w+)\s*([<>]=?|=)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)/g;
  const words = query.toLowerCase().replace(comparison, (whole, word, sign, number) => {
    const name = catalog.names.find((candidate) => candidate.toLowerCase() === word);
    if (!name) return whole;
    tests.push((row) => {
      const value = shownValue(row, name);
      return value !== null && sign.includes(value < +number ? "<" : value > +number ? ">" : "=");
    });
    return " ";
  });
  for (const word of words.split(/\s+/).filter(Boolean)) {
    tests.push((row) => ["name", "flags", "message"].some((name) => get(row, name)?.toLowerCase().includes(word)));
  }
  return tests;
}

function orderBy(name, direction) {
  const compare = TEXT_COLUMNS.includes(name) ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
  return (first, second) => {
    const a = shownValue(first, name), b = shownValue(second, name);
    return a === null || b === null ? (a === null) - (b === null) : direction * compare(a, b);
  };
}

function refresh() {
  const tests = testsOf(byId("filter").value), status = byId("status").value;
  view.rows = catalog.rows.filter((row) => (!status || statusOf(row) === status) && tests.every((test) => test(row)));
  if (view.sortBy) view.rows.sort(orderBy(view.sortBy, view.direction));
  showPage(0);
  draw();
}

function draw() {
  view.rowAt = drawPopulation(view.rows, view.chosen);
  byId("panels").hidden = !view.drawing;
  byId("which").hidden = !(view.drawing?.spectra.length > 1);
  if (!view.drawing) return;
  const spectrum = view.drawing.spectra[byId("which").selectedIndex];
  drawSpectrum(spectrum);
  drawResiduals(spectrum);
  drawCumulative(spectrum);
  drawRegions(view.drawing.regions, view.chosen);
}

function showNotes(message, warnings = []) {
  byId("notes").replaceChildren();
  for (const text of [message, get(view.chosen, "verdict")]) if (text) add(byId("notes"), "li", text);
  for (const [code, text] of warnings) {
    if (shared.get(code) !== text) add(byId("notes"), "li", `${text} [${code}]`, isMisfit(code) ? "misfit" : "");
  }
}

// A page that was opened from disk cannot read the compact store. A row's number needs no quoting.
function tellHowToPlot(row) {
  const command = `faintfit export . --row ${catalog.rows.indexOf(row)} --out source`;
  const note = add(byId("notes"), "li", "The compact store keeps this source’s plots and the text of its warnings out of this page. Run these in the batch’s folder, for the plots and for the full result:");
  add(note, "pre", `${command}.png\n${command}.json`);
}

function choose(row) {
  const file = get(row, "result"), hasPlot = file && !catalog.about.without_plots;
  [view.chosen, view.drawing] = [row, null];
  byId("source-name").textContent = get(row, "name");
  Object.assign(byId("source-link"), { hidden: !hasPlot, href: batchAt + (file ?? "") });
  showNotes(get(row, "message"));
  markChosen();
  if (file && !hasPlot) tellHowToPlot(row);
  if (!hasPlot) return draw();
  const script = document.createElement("script");
  script.src = batchAt + file.replace(/\.json$/, ".js");
  script.onload = () => script.remove();
  script.onerror = () => {
    if (view.chosen !== row) return;
    showNotes("The plot is missing. Keep this page and the batch's “sources” folder where they were written.");
    draw();
  };
  document.head.append(script);
}

// Each source's script calls this; an answer to an earlier choice may come late.
function showSource(drawing) {
  if (!get(view.chosen, "result")?.includes(drawing.key)) return;
  view.drawing = drawing;
  byId("which").replaceChildren();
  for (const spectrum of drawing.spectra) add(byId("which"), "option", spectrum.name);
  showNotes(get(view.chosen, "message"), drawing.warnings);
  draw();
}

for (const name of headings) {
  const heading = add(byId("headings"), "th", "", TEXT_COLUMNS.includes(name) ? "text" : "");
  const button = add(heading, "button");
  for (const word of name.split(/(?<=d_)/)) button.append(word, document.createElement("wbr"));
  add(heading, "small", unitOf(name));
  heading.onclick = () => {
    [view.sortBy, view.direction] = [name, view.sortBy === name ? -view.direction : 1];
    for (const other of byId("headings").children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
    refresh();
  };
}
const plotted = [...fitted, "counts", "hardness", "median_energy"].filter((name) => shapes.includes(name) || catalog.rows.some((row) => get(row, name) !== null));
["across", "up"].forEach((id, i) => {
  for (const name of plotted) add(byId(id), "option", name);
  byId(id).selectedIndex = Math.min(i, plotted.length - 1);
  byId(id).onchange = draw;
});
byId("which").onchange = draw;
byId("filter").oninput = byId("status").onchange = refresh;
byId("previous").onclick = () => showPage(view.page - 1);
byId("next").onclick = () => showPage(view.page + 1);
byId("population").onclick = (event) => {
  const row = view.rowAt(event.offsetX, event.offsetY);
  if (!row) return;
  showPage(Math.floor(view.rows.indexOf(row) / PAGE_ROWS));
  choose(row);
  byId("rows").querySelector(".chosen").scrollIntoView({ block: "nearest" });
};
window.onresize = draw;
refresh();
