// The table: its cells, its order, and moving through it by keyboard.

const PAGE_ROWS = 100;
const TEXT_COLUMNS = ["name", "status", "flags"];
const FLUXES = ["flux", "unabsorbed_flux", "luminosity"];
const headings = [
  ...TEXT_COLUMNS,
  ...new Set(
    ["counts", "significance", "p_value", "variability_p_value", "peak_ratio", ...shapes, ...page.about.compared, "n_src", ...terms.map((term) => "n_src" + term), ...FLUXES, ...derived, "hardness", ...page.varying].filter(hasReadings),
  ),
];

// The header says once what every source shares; but a misfit stays beside its numbers.
function addFlags(cell, row) {
  for (const code of flagsOf(row)) {
    if (get(row, "quiet_flags")?.includes(code)) continue;
    if (code === detectionOf(row) || (sharedWarnings.has(code) && !forbids(code))) continue;
    add(cell, "span", code, forbids(code) ? "flag misfit" : "flag").title = page.meanings[code];
    cell.append(" ");
  }
}

// Returns the cell's number, and the lines of small print that say what kind of number it is.
function readingLines({ kind, at, best, low, high }) {
  if (best === null) return ["<\u00a0" + formatted(at), `${page.limit_level}\u00a0limit`];
  const centre = `${page.centre.split(" ")[0]}\u00a0${formatted(best)}`;
  if (kind === "unconstrained") return [kind, centre];
  if (kind !== "value") return [(kind === "below" ? "<\u00a0" : ">\u00a0") + formatted(at), `${page.level}\u00a0interval`, centre];
  if (low === high) return [formatted(at)];
  return [formatted(at), [low, high].map((end) => (end === null ? "…" : formatted(end))).join("\u00a0to ")];
}

function addCell(line, row, name) {
  if (name === "flags") return addFlags(add(line, "td", "", "text"), row);
  if (TEXT_COLUMNS.includes(name)) {
    const cell = add(line, "td", textOf(row, name), "text");
    if (name === "status" && isUnquotable(row)) add(cell, "small", " do\u00a0not\u00a0quote");
    return;
  }
  const reading = readingOf(row, name), [value, ...details] = reading ? readingLines(reading) : [""];
  if (reading && get(row, "flux_basis") === "assumed" && [...FLUXES, ...derived].includes(name)) details.push("(assumed spectrum)");
  if (reading && shapes.includes(name) && reading.low !== null && reading.low === reading.high) details.push("held");
  const cell = add(line, "td", value);
  for (const detail of details) add(cell, "small", " " + detail);
}

// A limit is no measurement, so upper limits stand before all values and lower limits after them.
// What has neither comes last, whichever way the column is sorted.
function sorted(rows, name, descending) {
  const direction = descending ? -1 : 1;
  if (TEXT_COLUMNS.includes(name)) {
    const { compare } = new Intl.Collator("en", { numeric: true });
    const keyed = rows.map((row) => [textOf(row, name), row]);
    return keyed.sort(([a], [b]) => !a - !b || direction * compare(a, b)).map(([, row]) => row);
  }
  const rank = (reading) => (reading === null ? 3 : reading.at === null ? 2 : direction * DIRECTIONS[reading.kind]);
  const keyed = rows.map((row) => [readingOf(row, name), row]);
  return keyed.sort(([a], [b]) => rank(a) - rank(b) || direction * (a?.at - b?.at) || 0).map(([, row]) => row);
}

// Every other key, and any with Ctrl, Alt, Shift or Meta, is left to the browser.
function onRowKey(event) {
  const line = event.currentTarget, lines = line.parentElement;
  const targets = { ArrowDown: line.nextElementSibling, ArrowUp: line.previousElementSibling, Home: lines.firstElementChild, End: lines.lastElementChild };
  if (event.ctrlKey || event.altKey || event.shiftKey || event.metaKey) return;
  if (event.key === "Enter" || event.key === " ") line.click();
  else if (targets[event.key]) targets[event.key].focus();
  else return;
  event.preventDefault();
}

function showRows(rows, choose) {
  byId("rows").replaceChildren();
  for (const row of rows) {
    const line = add(byId("rows"), "tr", "", detectionOf(row));
    line.classList.toggle("unquotable", isUnquotable(row));
    const failed = get(row, "status") === "error";
    for (const name of failed ? ["name", "status"] : headings) addCell(line, row, name);
    if (failed) add(line, "td", get(row, "message"), "text").colSpan = headings.length - 2;
    line.tabIndex = 0;
    line.onclick = () => choose(row);
    line.onkeydown = onRowKey;
  }
  byId("scroller").scrollTop = 0;
}

function markChosen(index) {
  [...byId("rows").children].forEach((line, i) => {
    line.classList.toggle("chosen", i === index);
    line.setAttribute("aria-current", i === index);
  });
}

function addHeadings(sortBy) {
  for (const name of headings) {
    const heading = add(byId("headings"), "th", "", TEXT_COLUMNS.includes(name) ? "text" : "");
    const button = add(heading, "button");
    for (const word of name.split(/(?<=d_)/)) button.append(word, document.createElement("wbr"));
    add(heading, "small", unitOf(name));
    heading.onclick = () => sortBy(name);
  }
}

function markSorted(name, descending) {
  [...byId("headings").children].forEach((heading, i) => {
    if (headings[i] === name) heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
    else heading.removeAttribute("aria-sort");
  });
}
