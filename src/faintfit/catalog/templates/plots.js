// The population, and one source's spectrum, cumulative counts and confidence regions.

const catalog = JSON.parse(document.getElementById("catalog").textContent);
const place = new Map(catalog.names.map((name, i) => [name, i]));
const get = (row, name) => row[place.get(name)] ?? null;
const byId = (id) => document.getElementById(id);
const shape = catalog.about.shape;
const colours = { counts: "#1b1f24", model: "#d55e00", background: "#0072b2" };
const LOWEST_COLUMN = 1e-3;

function unitOf(name) {
  const raised = (power) => [...power].map((c) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(c)]).join("");
  return (catalog.units[name] ?? "").replace(/(?:\*\*|(?<=[a-zV]))(-?\d+)/g, (_, power) => raised(power));
}

function labelOf(name) {
  return unitOf(name) ? `${name} (${unitOf(name)})` : name;
}

function planeAxes(canvas, shapes, columns, logColumn) {
  const shown = logColumn ? columns.map((value) => Math.max(value, LOWEST_COLUMN)) : columns;
  const yAxis = spanOf(shown, logColumn, labelOf("nH"));
  if (!logColumn) yAxis.lo = Math.max(yAxis.lo, 0);
  return drawAxes(canvas, spanOf(shapes, catalog.about.log_shape, labelOf(shape)), yAxis);
}

// Returns a function from a place on the canvas to the row drawn there.
function drawPopulation(rows, chosen) {
  const fitted = rows.filter((row) => get(row, shape) !== null);
  const few = fitted.length <= 200;
  const barred = few ? fitted : fitted.filter((row) => row === chosen);
  const values = (name) =>
    fitted.flatMap((row) => (few ? ["", "_lo", "_hi"] : [""]).map((end) => get(row, name + end) ?? get(row, name)));
  const axes = planeAxes(byId("population"), values(shape), values("nH"), true);
  const point = (row) => [get(row, shape), Math.max(get(row, "nH"), LOWEST_COLUMN)];
  for (const row of barred) {
    const [x, y] = point(row), colour = row === chosen ? colours.model : "#0072b255";
    axes.line([get(row, shape + "_lo") ?? x, get(row, shape + "_hi") ?? x], [y, y], colour, 1);
    axes.line([x, x], [get(row, "nH_lo") ?? y, get(row, "nH_hi") ?? y], colour, 1);
  }
  for (const row of fitted) axes.dot(...point(row), few ? "#0072b2" : "#0072b244", few ? 3 : 1.5);
  if (fitted.includes(chosen)) axes.dot(...point(chosen), colours.model, 5);
  const floor = fitted.some((row) => get(row, "nH") < LOWEST_COLUMN) ? `; nH = 0 drawn at ${LOWEST_COLUMN}` : "";
  axes.legend(`${fitted.length.toLocaleString("en")} fitted${floor}`, colours.counts);

  return (left, top) => {
    let nearest = null, reach = 12;
    for (const row of fitted) {
      const [x, y] = point(row), distance = Math.hypot(axes.x(x) - left, axes.y(y) - top);
      if (distance < reach) [nearest, reach] = [row, distance];
    }
    return nearest;
  };
}

function modelCurves({ source, background }) {
  const curves = [];
  if (background.some((value) => value > 0)) curves.push(["background", background]);
  if (source.some((value) => value > 0)) curves.push(["model", source.map((value, i) => value + background[i])]);
  return curves;
}

function countAxes(id, spectrum, highest, label) {
  const energy = { lo: spectrum.lo[0], hi: spectrum.hi.at(-1), log: true, label: "energy (keV)" };
  const axes = drawAxes(byId(id), energy, { lo: 0, hi: 1.05 * highest || 1, log: false, label });
  axes.legend("counts", colours.counts);
  return axes;
}

function drawSpectrum(spectrum) {
  const { lo, hi, width, binned } = spectrum;
  const density = (values) => values.map((value, i) => value / width[i]);
  const curves = modelCurves(binned).map(([name, values]) => [name, density(values)]);
  const [low, middle, high] = [-1, 0, 1].map((side) => density(binned.counts.map((n) => n + side * Math.sqrt(n))));
  const axes = countAxes("spectrum", spectrum, Math.max(...high, ...curves.flatMap(([, y]) => y)), "counts per keV");
  for (const [name, values] of curves) {
    axes.line(lo.flatMap((edge, i) => [edge, hi[i]]), values.flatMap((value) => [value, value]), colours[name]);
    axes.legend(name, colours[name]);
  }
  lo.forEach((edge, i) => {
    const centre = Math.sqrt(edge * hi[i]);
    axes.line([centre, centre], [low[i], high[i]], colours.counts, 1);
    axes.dot(centre, middle[i], colours.counts, 2);
  });
}

function drawCumulative(spectrum) {
  const { energy, cumulative } = spectrum;
  const curves = modelCurves(cumulative);
  const highest = Math.max(cumulative.counts.at(-1), ...curves.map(([, values]) => values.at(-1)));
  const axes = countAxes("cumulative", spectrum, highest, "cumulative counts");
  axes.line(energy, cumulative.counts, colours.counts);
  for (const [name, values] of curves) {
    axes.line(energy, values, colours[name]);
    axes.legend(name, colours[name]);
  }
}

function drawRegions(regions, row) {
  const outlines = regions.flatMap((region) => region.outlines);
  byId("regions").style.visibility = outlines.length ? "visible" : "hidden";
  if (!outlines.length) return;
  const along = (axis, name) => [get(row, name), ...outlines.flatMap((outline) => outline[axis])];
  const axes = planeAxes(byId("regions"), along(0, shape), along(1, "nH"), false);
  regions.forEach((region, i) => {
    const colour = ["#d55e00", "#0072b2", "#00875f", "#a8508a"][i % 4];
    for (const [shapes, columns] of region.outlines) axes.line(shapes, columns, colour);
    axes.legend(`${+(100 * region.level).toFixed(2)}%${region.kind === "wilks" ? "" : " " + region.kind}`, colour);
  });
  axes.dot(get(row, shape), get(row, "nH"), colours.counts, 3);
}
