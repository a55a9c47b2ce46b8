// One source's spectrum, residuals, cumulative counts and confidence regions.

const termColours = ["#00875f", "#a8508a", "#b07a00", "#3a93c9"];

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

// Those of the scatter plot's axes if the fit has them, and otherwise its first pair.
function drawRegions(every, row, axisNames) {
  const isOf = (names) => (region) => region.parameters.every((name) => names.includes(name));
  const names = every.some(isOf(axisNames)) ? axisNames : every[0]?.parameters;
  const regions = every.filter(isOf(names));
  const lines = (region) => region.outlines.map((outline) => names.map((name) => outline[region.parameters.indexOf(name)]));
  const shown = regions.length && detectionOf(row) === "ok";
  byId("regions").style.visibility = shown ? "visible" : "hidden";
  if (!shown) return;
  const best = names.map((name) => get(row, name));
  const spans = names.map((name, i) => {
    const along = regions.flatMap(lines).flatMap((line) => line[i]);
    const values = [best[i], ...(along.length ? along : (page.about.ranges[name] ?? []))].filter((value) => value !== null);
    return axisOf(name, values, isLogarithmic(name) && page.about.ranges[name]?.[0] > 0);
  });
  const axes = drawAxes(byId("regions"), ...spans);
  regions.forEach((region, i) => {
    const colour = ["#d55e00", "#0072b2", "#00875f", "#a8508a"][i % 4];
    for (const line of lines(region)) axes.line(...line, colour);
    axes.legend(`${+(100 * region.level).toFixed(2)}%${region.kind === "wilks" ? "" : " " + region.kind}`, colour);
  });
  if (best.includes(null)) return;
  axes.dot(...best, colours.counts, 3);
  axes.legend(`● ${page.centre}`, colours.counts);
}
