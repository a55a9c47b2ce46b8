// All listed sources in the plane of two quantities. A limit is an arrow that starts at the limit.

const MOST_WITH_BARS = 200;
const plottable = [...new Set([...fitted, ...page.varying, "counts", "hardness", "median_energy"])].filter(
  (name) => shapes.includes(name) || hasReadings(name),
);
const DIRECTIONS = { below: -1, value: 0, above: 1 };

// Returns a function from a place on the canvas to the row drawn there.
function drawScatter(rows, chosen, names) {
  const marks = rows
    .map((row) => ({ row, readings: names.map((name) => readingOf(row, name)), unquotable: isUnquotable(row) }))
    .filter(({ readings }) => readings.every((reading) => reading !== null && reading.at !== null));
  const few = marks.length <= MOST_WITH_BARS;
  const floors = names.map((name) => (shapes.includes(name) && isLogarithmic(name) ? LOWEST_SHAPE : -Infinity));
  const spans = names.map((name, i) => {
    // An amount's interval can span many decades, so only those of the shapes widen an axis.
    const reach = ({ kind, at, low, high }) => (few && shapes.includes(name) && kind === "value" ? [at, low ?? at, high ?? at] : [at]);
    return axisOf(name, marks.flatMap(({ readings }) => reach(readings[i])), isLogarithmic(name));
  });
  const axes = drawAxes(byId("population"), ...spans);
  const pointOf = ({ readings }) => readings.map(({ at }, i) => Math.max(at, floors[i]));
  const isLimit = ({ readings }) => readings.some(({ kind }) => kind !== "value");

  function drawBars(mark, colour) {
    const [x, y] = pointOf(mark);
    mark.readings.forEach(({ kind, at, low, high }, i) => {
      const ends = [low ?? at, high ?? at].map((end) => Math.min(end, spans[i].hi));
      if (kind === "value") axes.line(i ? [x, x] : ends, i ? ends : [y, y], colour, 1);
    });
  }

  function drawMark(mark, colour, radius) {
    const [across, up] = mark.readings.map(({ kind }) => DIRECTIONS[kind]);
    if (across) axes.arrow(...pointOf(mark), across, 0, colour, radius);
    if (up) axes.arrow(...pointOf(mark), 0, up, colour, radius);
    if (!isLimit(mark) || mark.unquotable) axes.dot(...pointOf(mark), colour, radius, mark.unquotable);
  }

  for (const mark of few ? marks : []) if (!mark.unquotable) drawBars(mark, "#0072b240");
  for (const mark of marks) drawMark(mark, mark.unquotable ? colours.misfit : few ? "#0072b2" : "#0072b244", few ? 3 : 1.5);
  for (const mark of marks.filter(({ row }) => row === chosen)) {
    if (!mark.unquotable) drawBars(mark, colours.model);
    drawMark(mark, colours.model, 5);
  }

  const limits = marks.filter(isLimit).length, unquotable = marks.filter((mark) => mark.unquotable).length;
  const floored = names.filter((_, i) => marks.some(({ readings }) => readings[i].at < floors[i]));
  byId("drawn").textContent = [
    `${counted(marks.length)} of ${counted(rows.length)} listed rows are drawn.`,
    limits ? `Arrows: limits (${counted(limits)}).` : "",
    unquotable ? `Hollow: not to be quoted (${counted(unquotable)} of the ${counted(rows.filter(isUnquotable).length)} listed).` : "",
    ...floored.map((name) => `${name} below ${LOWEST_SHAPE} is drawn there.`),
  ].join(" ");

  return (left, top) => {
    let nearest = null, reach = 12;
    for (const mark of marks) {
      const [x, y] = pointOf(mark), distance = Math.hypot(axes.x(x) - left, axes.y(y) - top);
      if (distance < reach) [nearest, reach] = [mark.row, distance];
    }
    return nearest;
  };
}
