// The filter: "ori 2<kT<3 flags=at_bound" keeps the rows that pass every word and condition.
// A test answers true, false, or UNDECIDED where a row has only a limit that allows both.

class FilterError extends Error {}

const UNDECIDED = "undecided";
const SEARCHED = ["name", "status", "flags", "message"];
const MIRRORED = new Map([["<", ">"], ["<=", ">="], [">", "<"], [">=", "<="], ["=", "="]]);
const columnNames = [...Object.keys(page.units), ...Object.keys(page.aliases)];
const unquoted = (text) => text.replace(/^"(.*)"$/, "$1");

function numberIn(text) {
  const plain = text.replace(/[−–]/g, "-");
  return /^[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?$/i.test(plain) ? +plain : null;
}

function columnNamed(text) {
  const name = columnNames.find((each) => each.toLowerCase() === text.toLowerCase());
  return Object.hasOwn(page.aliases, name) ? page.aliases[name] : name;
}

function editsBetween(first, second) {
  let costs = [...Array(second.length + 1).keys()];
  for (const letter of first) {
    const next = [costs[0] + 1];
    for (let i = 0; i < second.length; i++) next.push(Math.min(next[i] + 1, costs[i + 1] + 1, costs[i] + (letter !== second[i])));
    costs = next;
  }
  return costs.at(-1);
}

function unknownColumn(text) {
  const within = (edits) => columnNames.find((name) => editsBetween(text.toLowerCase().slice(0, 80), name.toLowerCase()) <= edits);
  const near = within(1) ?? (text.length > 4 ? within(2) : undefined);
  return new FilterError(`This page has no column “${text}”.${near ? ` Did you mean ${near}?` : ""}`);
}

// The ends of an interval are those that the table shows, so a faint source's fit stays hidden.
function readerOf(name) {
  const [, stem, end] = name.match(/^(.*)_(lo|hi)$/) ?? [];
  if (!Object.hasOwn(page.units, stem)) return (row) => readingOf(row, name);
  return (row) => {
    const at = readingOf(row, stem)?.[end === "lo" ? "low" : "high"] ?? null;
    return at === null ? null : { kind: "value", at };
  };
}

function numberTest(name, sign, text) {
  const number = numberIn(text), read = readerOf(name);
  if (number === null) throw new FilterError(`“${text}” is not a number. Write it as 2.5 or 1e-13, with a space before the next condition.`);
  if (!allRows.some(read)) throw new FilterError(`No row has a value of ${name}.`);
  return (row) => {
    const reading = read(row);
    if (reading === null) return false;
    const { kind, at } = reading;
    if (kind === "below" && at <= number) return sign.includes("<");
    if (kind === "above" && at >= number) return sign.includes(">");
    if (kind !== "value") return UNDECIDED;
    if (sign === "=" && numberIn(formatted(at)) === number) return true; // as the table rounds it
    return sign.includes(at < number ? "<" : at > number ? ">" : "=");
  };
}

function textTest(name, sign, text) {
  if (sign !== "=") throw new FilterError(`The column ${name} holds text, which only = can test.`);
  const isList = ["status", "flags", "instruments"].includes(name), wanted = unquoted(text).toLowerCase();
  const items = (row) => (isList ? textOf(row, name).split(/, ?/) : [textOf(row, name)]);
  const test = (row) => items(row).some((item) => item.toLowerCase() === wanted);
  if (!allRows.some(test)) throw new FilterError(`No row has “${unquoted(text)}” as its ${name}.`);
  return test;
}

function comparison(left, sign, right) {
  if (!MIRRORED.has(sign)) throw new FilterError(`“${sign}” is no comparison. Use <, <=, =, >= or >.`);
  const isMirrored = numberIn(left) !== null;
  const [word, other] = isMirrored ? [right, left] : [left, right];
  const name = columnNamed(word);
  if (!name) throw unknownColumn(word);
  return (page.texts.includes(name) ? textTest : numberTest)(name, isMirrored ? MIRRORED.get(sign) : sign, other);
}

function wordTest(text) {
  const word = text.toLowerCase();
  const test = (row) => SEARCHED.some((name) => textOf(row, name).toLowerCase().includes(word));
  if (!allRows.some(test)) throw new FilterError(`No name, status, flag or message holds “${text}”.`);
  return test;
}

function testsOfTerm(term) {
  const parts = term.match(/\s*"[^"]*"|[<>=!]+|[^<>=!]+/g).map((part) => part.trim()).filter(Boolean);
  const isSign = (part) => /^[<>=!]/.test(part);
  if (parts.length % 2 === 0 || parts.some((part, i) => isSign(part) !== (i % 2 === 1))) {
    throw new FilterError(`“${term}” is no whole condition, as counts>50 is. To search for such text, put it in "quotes".`);
  }
  if (parts.length === 1) return [wordTest(unquoted(term))];
  const signOf = (part) => (part === "==" ? "=" : part);
  return parts.flatMap((part, i) => (isSign(part) ? [comparison(parts[i - 1], signOf(part), parts[i + 1])] : []));
}

// Throws a FilterError that says what it did not understand.
function testsOf(query) {
  const plain = query.replaceAll("≤", "<=").replaceAll("≥", ">=");
  const found = plain.match(/(?:"[^"]*"|\s*[<>=!]+\s*|\S)+/g) ?? [];
  return found.flatMap((term, i) => {
    // These would otherwise be found inside words such as poor_fit.
    const joins = i > 0 && i < found.length - 1, negates = i < found.length - 1 && /^not$/i.test(term);
    if (negates || (joins && /^or$/i.test(term))) throw new FilterError(`The filter has no “${term}”: a row must pass every condition.`);
    return joins && /^and$/i.test(term) ? [] : testsOfTerm(term.trim());
  });
}

// Returns the rows that pass, the number that limits leave undecided, and any problem.
function filtered(query, status) {
  let tests;
  try {
    tests = testsOf(query);
  } catch (error) {
    if (error instanceof FilterError) return { rows: [], undecided: 0, problem: error.message };
    throw error;
  }
  if (status) tests.push(status === "unquotable" ? isUnquotable : (row) => statusesOf(row).includes(status));
  const allowed = allRows.filter((row) => tests.every((test) => test(row) !== false));
  const rows = allowed.filter((row) => tests.every((test) => test(row) === true));
  return { rows, undecided: allowed.length - rows.length, problem: "" };
}
