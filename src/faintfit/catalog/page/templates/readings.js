// The rows, and what may be said of each number. The table, the filter and the plot all ask here.

const { page, rows: allRows } = JSON.parse(document.getElementById("catalog").textContent);
const { shapes, fitted, derived, terms } = page.about;
const place = new Map(page.names.map((name, i) => [name, i]));
const get = (row, name) => row[place.get(name)] ?? null;
const byId = (id) => document.getElementById(id);
const counted = (number) => number.toLocaleString("en");

// Text enters the page only as textContent.
function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

const flagsOf = (row) => (get(row, "flags") ?? "").split(",").filter(Boolean);
const forbids = (code) => page.forbidding.includes(code);
const isUnquotable = (row) => flagsOf(row).some(forbids);
const detectionOf = (row) => (flagsOf(row).includes("marginal") ? "marginal" : get(row, "status"));

// As ["ok"], ["misfit"] or ["marginal", "misfit"]: a row that must not be quoted is never "ok".
function statusesOf(row) {
  const faults = new Set(flagsOf(row).filter(forbids).map((code) => (page.misfits.includes(code) ? "misfit" : code)));
  return faults.size && detectionOf(row) === "ok" ? [...faults] : [detectionOf(row), ...faults];
}

const textOf = (row, name) => (name === "status" ? statusesOf(row).join(", ") : (get(row, name) ?? ""));

// Returns null, or {kind, at, best, low, high}. The kind is "value", "below", "above" or
// "unconstrained", and `at` is the value or the limit. A faint source's limit has no `best`.
function readingOf(row, name) {
  if (fitted.includes(name) && detectionOf(row) !== "ok") {
    const limit = get(row, name + "_limit");
    return limit === null ? null : { kind: "below", at: limit, best: null, low: null, high: limit };
  }
  const [best, low, high] = ["", "_lo", "_hi"].map((end) => get(row, name + end));
  if (best === null) return null;
  const open = get(row, "open_ends")?.[name];
  const [kind, at] = open === "low" ? ["below", high] : open === "high" ? ["above", low] : ["value", best];
  return open === "both" || at === null ? { kind: "unconstrained", at: null, best, low, high } : { kind, at, best, low, high };
}

const hasReadings = (name) => allRows.some((row) => readingOf(row, name) !== null);

function formatted(value) {
  const size = Math.abs(value);
  const plain = size >= 100 || Number.isInteger(value) ? value.toFixed(0) : value.toPrecision(3);
  const text = size >= 1e6 || (size < 1e-3 && size > 0) ? value.toExponential(2) : plain;
  return text.replace("+", "").replaceAll("-", "−");
}

function unitOf(name) {
  const raised = (power) => [...power].map((c) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(c)]).join("");
  return (page.units[name] ?? "").replace(/(?:\*\*|(?<=[a-zV]))(-?\d+)/g, (_, power) => raised(power));
}
