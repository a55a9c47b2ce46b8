// A view as the part of the address after "#", as in "#status=ok&sort=-flux&source=20".
// A view's `page` is null for whichever holds its source. What cannot be used gets its default.

const namesakesOf = (name) => allRows.filter((row) => get(row, "name") === name);
const defaultAxes = { across: plottable[0], up: plottable[1] ?? plottable[0] };

function viewAt(hash) {
  const given = new URLSearchParams(hash.replace(/^#/, ""));
  const among = (value, choices, otherwise) => (choices.includes(value) ? value : otherwise);
  const index = (key) => (/^[1-9]\d{0,8}$/.test(given.get(key)) ? given.get(key) - 1 : null);
  const sort = given.get("sort") ?? "", name = given.get("source");
  const source = namesakesOf(name)[index("nth") ?? 0] ?? null;
  return {
    filter: given.get("filter") ?? "",
    status: among(given.get("status"), [...byId("status").options].map((option) => option.value), ""),
    sort: among(sort.replace(/^-/, ""), headings, ""),
    descending: sort.startsWith("-"),
    page: index("page"),
    source,
    unknownSource: source ? null : name,
    camera: index("camera") ?? 0,
    across: among(given.get("across"), plottable, defaultAxes.across),
    up: among(given.get("up"), plottable, defaultAxes.up),
  };
}

// `usualPage` is the one that the address would open without being told.
function hashOf(view, usualPage) {
  const name = view.source && get(view.source, "name"), nth = namesakesOf(name).indexOf(view.source);
  const parts = {
    filter: view.filter,
    status: view.status,
    sort: view.sort && (view.descending ? "-" : "") + view.sort,
    page: view.page !== usualPage && view.page + 1,
    source: name,
    nth: nth > 0 && nth + 1,
    camera: view.camera && view.camera + 1,
    across: view.across !== defaultAxes.across && view.across,
    up: view.up !== defaultAxes.up && view.up,
  };
  return "#" + new URLSearchParams(Object.entries(parts).filter(([, value]) => value));
}
