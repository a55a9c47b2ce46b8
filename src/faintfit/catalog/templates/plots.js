// The population, and one source's spectrum, cumulative counts and confidence regions.

const catalog = JSON.parse(document.getElementById("catalog").textContent);
const place = new Map(catalog.names.map((name, i) => [name, i]));
const get = (row, name) => row[place.get(name)] ?? null;
const byId = (id) => document.getElementById(id);
const { shapes, fitted, derived, terms } = catalog.about;
const colours = { counts: "#1b1f24", model: "#d55e00", background: "#0072b2", misfit: "#b3261e" };
const termColours = ["#00875f", "#a8508a", "#b07a00", "#3a93c9"];
const LOWEST_SHAPE = 1e-3; // where a log axis shows a parameter that is 0
const flagsOf = (row) => (get(row, "flags") ?? "").split(",").filter(Boolean);
const isMisfit = (code) => catalog.about.misfits.includes(code);
const statusOf = (row) => (flagsOf(row).includes("marginal") ? "marginal" : get(row, "status"));

function unitOf(name) {
  const raised = (power) => [...power].map((c) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(c)]).join("");
  return (catalog.units[name] ?? "").replace(/(?:\*\*|(?<=[a-zV]))(-?\d+)/g, (_, power) => raised(power));
}

function labelOf(name) {
  return unitOf(name) ? `${name} (${unitOf(name)})` : name;
}

const chosenAxes = () => [byId("across").value, byId("up").value];
const isLogarithmic = (name) => !catalog.about.linear.includes(name);

function axisOf(name, values, log) {
  const shown = log && shapes.includes(name) ? values.map((value) => Math.max(value, LOWEST_SHAPE)) : values;
  const axis = spanOf(shown, log, labelOf(name));
  if (!log && catalog.about.ranges[name]?.[0] === 0) axis.lo = Math.max(axis.lo, 0);
  return axis;
}

// Returns a function from a place on the canvas to the row drawn there.
function drawPopulation(rows, chosen) {
  const names = chosenAxes();
  const drawn = rows.filter((row) => statusOf(row) === "ok" && names.every((name) => get(row, name) !== null));
  const misfits = new Set(drawn.filter((row) => flagsOf(row).some(isMisfit)));
  const few = drawn.length <= 200;
  const barred = few ? drawn : drawn.filter((row) => row === chosen);
  const floorOf = (name) => (shapes.includes(name) && isLogarithmic(name) ? LOWEST_SHAPE : -Infinity);
  // An amount's interval can span many decades, so only those of the shapes widen an axis.
  const values = (name) =>
    drawn.flatMap((row) => (few && shapes.includes(name) ? ["", "_lo", "_hi"] : [""]).map((end) => get(row, name + end) ?? get(row, name)));
  const spans = names.map((name) => axisOf(name, values(name), isLogarithmic(name)));
  const axes = drawAxes(byId("population"), ...spans);
  const point = (row) => names.map((name) => Math.max(get(row, name), floorOf(name)));
  const bar = (row, i) => ["_lo", "_hi"].map((end) => Math.min(get(row, names[i] + end) ?? point(row)[i], spans[i].hi));
  for (const row of barred.filter((row) => !misfits.has(row))) {
    const [x, y] = point(row), colour = row === chosen ? colours.model : "#0072b255";
    axes.line(bar(row, 0), [y, y], colour, 1);
    axes.line([x, x], bar(row, 1), colour, 1);
  }
  for (const row of drawn) {
    const colour = misfits.has(row) ? colours.misfit : few ? "#0072b2" : "#0072b244";
    axes.dot(...point(row), colour, few ? 3 : 1.5, misfits.has(row));
  }
  if (drawn.includes(chosen)) axes.dot(...point(chosen), colours.model, 5);
  const floored = names.filter((name) => drawn.some((row) => get(row, name) < floorOf(name)));
  const floor = floored.map((name) => `; ${name} = 0 at ${LOWEST_SHAPE}`).join("");
  axes.legend(`${drawn.length.toLocaleString("en")} fitted${floor}`, colours.counts);
  if (misfits.size) axes.legend(`○ ${misfits.size.toLocaleString("en")} misfit`, colours.misfit);

  return (left, top) => {
    let nearest = null, reach = 12;
    for (const row of drawn) {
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

function energyAxes(id, { binned }, yAxis) {
  return drawAxes(byId(id), { lo: binned.lo[0], hi: binned.hi.at(-1), log: true, label: "energy (keV)" }, yAxis);
}

function drawPoints(axes, { lo, hi }, middle, low, high) {
  lo.forEach((edge, i) => {
    const centre = Math.sqrt(edge * hi[i]);
    axes.line([centre, centre], [low[i], high[i]], colours.counts, 1);
    axes.dot(centre, middle[i], colours.counts, 2);
  });
}

function drawSpectrum(spectrum) {
  const { binned, logarithmic } = spectrum;
  const density = (values) => values.map((value, i) => value / binned.width[i]);
  const curves = modelCurves(binned).map(([name, values]) => [name, density(values)]);
  const [low, middle, high] = [binned.counts_lo, binned.counts, binned.counts_hi].map(density);
  const highest = Math.max(...high, ...curves.flatMap(([, values]) => values));
  const lowest = Math.min(...density(binned.counts_lo.map((counts) => Math.max(counts, 0.7)))) / 3;
  const span = logarithmic ? { lo: lowest, hi: 1.3 * highest } : { lo: 0, hi: 1.05 * highest };
  const axes = energyAxes("spectrum", spectrum, { ...span, log: logarithmic, label: "counts per keV" });
  axes.legend("counts", colours.counts);
  const steps = binned.lo.flatMap((edge, i) => [edge, binned.hi[i]]);
  for (const [name, values] of curves) {
    axes.line(steps, values.flatMap((value) => [value, value]), colours[name]);
    axes.legend(name, colours[name]);
  }
  spectrum.terms.forEach((counts, i) => {
    axes.line(steps, density(counts).flatMap((value) => [value, value]), termColours[i], 1);
    axes.legend(`${i + 1}`, termColours[i]);
  });
  drawPoints(axes, binned, middle, low, high);
}

function drawResiduals(spectrum) {
  const { lo, hi, residuals } = spectrum.binned;
  const reach = 1.05 * Math.max(3, ...residuals.map((value) => Math.abs(value) + 1));
  const axes = energyAxes("residuals", spectrum, { lo: -reach, hi: reach, log: false, label: "σ" });
  axes.legend("residuals", colours.counts);
  axes.line([lo[0], hi.at(-1)], [0, 0], "#888", 1);
  drawPoints(axes, spectrum.binned, residuals, residuals.map((value) => value - 1), residuals.map((value) => value + 1));
}

function drawCumulative(spectrum) {
  const { energy, difference, sigma } = spectrum.cumulative;
  const times = (factor) => sigma.map((value) => factor * value);
  const reach = 1.1 * Math.max(...difference.map(Math.abs), ...times(2)) || 1;
  const axes = energyAxes("cumulative", spectrum, { lo: -reach, hi: reach, log: false, label: "counts" });
  axes.legend("cumulative − model", colours.counts);
  axes.legend("1σ, 2σ", colours.model);
  for (const width of [2, 1]) axes.band(energy, times(-width), times(width), colours.model + "2a");
  axes.line(energy, difference, colours.counts, 1.2);
}

// Those of the population's axes if the fit has them, and otherwise its first pair.
function drawRegions(every, row) {
  const isOf = (names) => (region) => region.parameters.every((name) => names.includes(name));
  const names = every.some(isOf(chosenAxes())) ? chosenAxes() : every[0]?.parameters;
  const regions = every.filter(isOf(names));
  const lines = (region) => region.outlines.map((outline) => names.map((name) => outline[region.parameters.indexOf(name)]));
  const shown = regions.length && statusOf(row) === "ok";
  byId("regions").style.visibility = shown ? "visible" : "hidden";
  if (!shown) return;
  const best = names.map((name) => get(row, name));
  const spans = names.map((name, i) => {
    const along = regions.flatMap(lines).flatMap((line) => line[i]);
    const values = [best[i], ...(along.length ? along : catalog.about.ranges[name])].filter((value) => value !== null);
    return axisOf(name, values, isLogarithmic(name) && catalog.about.ranges[name][0] > 0);
  });
  const axes = drawAxes(byId("regions"), ...spans);
  regions.forEach((region, i) => {
    const colour = ["#d55e00", "#0072b2", "#00875f", "#a8508a"][i % 4];
    for (const line of lines(region)) axes.line(...line, colour);
    axes.legend(`${+(100 * region.level).toFixed(2)}%${region.kind === "wilks" ? "" : " " + region.kind}`, colour);
  });
  if (!best.includes(null)) axes.dot(...best, colours.counts, 3);
}
