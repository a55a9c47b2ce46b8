// One record, the view, says what the page shows. The controls and the address both follow it.

let view = null;
let listing = null; // what `filtered` gave for the view, in its order
let drawing = null; // of the view's source, once it has loaded
let rowAt = null;

const pageOf = (row) => Math.floor(Math.max(listing.rows.indexOf(row), 0) / PAGE_ROWS);
const lastPage = () => pageOf(listing.rows.at(-1));
const drawChosen = () => drawSource(view.source, drawing, view.camera, [view.across, view.up]);

function drawListed() {
  rowAt = drawScatter(listing.rows, view.source, [view.across, view.up]);
}

function listingText() {
  const { rows, undecided, problem } = listing, first = view.page * PAGE_ROWS;
  const range = `${counted(first + 1)}–${counted(Math.min(first + PAGE_ROWS, rows.length))} of ${counted(rows.length)}`;
  const more = undecided ? `; ${counted(undecided)} left out, whose limits do not decide` : "";
  return problem || (rows.length ? range : "No source matches") + more;
}

function setControls() {
  // Setting the text that is being typed would move the cursor.
  for (const id of ["filter", "status", "across", "up"]) if (byId(id).value !== view[id]) byId(id).value = view[id];
  byId("filter").setAttribute("aria-invalid", Boolean(listing.problem));
  Object.assign(byId("shown"), { textContent: listingText(), className: listing.problem ? "error" : "" });
  // A button that is `disabled` would drop the keyboard's focus.
  byId("previous").setAttribute("aria-disabled", view.page === 0);
  byId("next").setAttribute("aria-disabled", view.page === lastPage());
  markSorted(view.sort, view.descending);
  markChosen(listing.rows.indexOf(view.source) - view.page * PAGE_ROWS);
}

// Rows are made again only if they change, as that loses the focus and any selected text.
function show(next) {
  const before = view, changed = (...keys) => keys.some((key) => before?.[key] !== view[key]);
  view = next;
  const relisted = changed("filter", "status", "sort", "descending");
  if (relisted) {
    listing = filtered(view.filter, view.status);
    if (view.sort) listing.rows = sorted(listing.rows, view.sort, view.descending);
  }
  view.page = Math.min(view.page ?? pageOf(view.source), lastPage());
  if (relisted || changed("page")) showRows(listing.rows.slice(view.page * PAGE_ROWS).slice(0, PAGE_ROWS), choose);
  setControls();
  if (changed("filter", "status", "source", "across", "up")) drawListed();
  if (!changed("source", "unknownSource")) return drawChosen();
  drawing = null;
  loadSource(view.source, (loaded) => {
    drawing = loaded;
    drawChosen();
  });
  if (view.unknownSource !== null) byId("source-name").textContent = `This page has no source “${view.unknownSource}”`;
}

// Back undoes each step; but the letters of one filter are one step.
function go(changes, isTyping = false) {
  show({ ...view, ...changes });
  const hash = hashOf(view, pageOf(view.source));
  if (hash === (location.hash || "#")) return;
  history[isTyping && history.state?.isTyping ? "replaceState" : "pushState"]({ isTyping }, "", hash);
}

function choose(row, more = {}) {
  go({ source: row, unknownSource: null, camera: row === view.source ? view.camera : 0, ...more });
}

// Within the table's own box, so that the window stays on the plots.
function revealChosen() {
  const line = byId("rows").querySelector(".chosen"), box = byId("scroller");
  if (!line) return;
  const top = line.offsetTop - byId("headings").offsetHeight;
  if (top < box.scrollTop || line.offsetTop + line.offsetHeight > box.scrollTop + box.clientHeight) box.scrollTop = top;
}

function showAddress() {
  show(viewAt(location.hash));
  revealChosen();
}

addHeadings((name) => go({ sort: name, descending: view.sort === name && !view.descending, page: 0 }));
for (const id of ["across", "up"]) {
  for (const name of plottable) add(byId(id), "option", name);
  byId(id).onchange = () => go({ [id]: byId(id).value });
}
for (const link of document.querySelectorAll("a.lists")) {
  link.addEventListener("click", (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    const { filter, status } = viewAt(link.hash);
    go({ filter, status, page: 0 });
    byId(status ? "status" : "filter").focus({ preventScroll: true });
    byId("scroller").scrollIntoView({ block: "nearest" });
  });
}
byId("which").onchange = () => go({ camera: byId("which").selectedIndex });
byId("filter").oninput = () => go({ filter: byId("filter").value, page: 0 }, true);
byId("status").onchange = () => go({ status: byId("status").value, page: 0 });
byId("previous").onclick = () => go({ page: Math.max(view.page - 1, 0) });
byId("next").onclick = () => go({ page: view.page + 1 });
byId("population").onclick = (event) => {
  const row = rowAt(event.offsetX, event.offsetY);
  if (!row) return;
  choose(row, { page: pageOf(row) });
  revealChosen();
};
window.onresize = () => {
  drawListed();
  drawChosen();
};
window.onpopstate = showAddress;
window.onload = () => {
  if (view.source || view.unknownSource) byId("source").scrollIntoView({ block: "nearest" });
};
showAddress();
