// A pair of axes on a canvas. An axis is {lo, hi, log, label}; a value below it lies on its edge.

const colours = { counts: "#1b1f24", model: "#d55e00", background: "#0072b2", misfit: "#b3261e" };
const LOWEST_SHAPE = 1e-3; // where a log axis shows a parameter that is 0
const isLogarithmic = (name) => !page.about.linear.includes(name) && !["redshift", "abund"].includes(name);

function axisOf(name, values, log) {
  const shown = log && shapes.includes(name) ? values.map((value) => Math.max(value, LOWEST_SHAPE)) : values;
  const axis = spanOf(shown, log, unitOf(name) ? `${name} (${unitOf(name)})` : name);
  if (!log && page.about.ranges[name]?.[0] === 0) axis.lo = Math.max(axis.lo, 0);
  return axis;
}

function spanOf(values, log, label) {
  let lo = Infinity, hi = -Infinity;
  for (const value of values) {
    if (value === null || (log && value <= 0)) continue;
    lo = Math.min(lo, value);
    hi = Math.max(hi, value);
  }
  if (lo > hi) [lo, hi] = [1, 1];
  const margin = 0.06 * (log ? Math.log(hi / lo) : hi - lo) || 0.5;
  if (log) return { lo: lo / Math.exp(margin), hi: hi * Math.exp(margin), log, label };
  return { lo: lo - margin, hi: hi + margin, log, label };
}

function ticksOf({ lo, hi, log }, most = 6) {
  const ticks = [];
  if (log && hi / lo > 5) {
    const decades = Math.log10(hi / lo);
    for (let power = Math.floor(Math.log10(lo)); 10 ** power <= hi; power += Math.ceil(decades / 8)) {
      for (const digit of decades > 2.1 ? [1] : [1, 2, 5]) ticks.push(digit * 10 ** power);
    }
  } else {
    const unit = 10 ** Math.floor(Math.log10((hi - lo) / (most - 1)));
    const step = unit * [1, 2, 5, 10].find((digit) => (hi - lo) / (digit * unit) <= most);
    for (let count = Math.ceil(lo / step); count * step <= hi; count++) ticks.push(count * step);
  }
  return ticks.filter((tick) => tick >= lo && tick <= hi).map((tick) => +tick.toPrecision(6));
}

function drawAxes(canvas, xAxis, yAxis) {
  const width = canvas.clientWidth, height = canvas.clientHeight, ratio = devicePixelRatio;
  [canvas.width, canvas.height] = [width * ratio, height * ratio];
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  const left = 58, right = width - 14, top = 20, bottom = height - 40;
  const scale = ({ lo, hi, log }, start, end) => (value) => {
    const inside = Math.max(value, lo);
    const part = log ? Math.log(inside / lo) / Math.log(hi / lo) : (inside - lo) / (hi - lo);
    return start + (end - start) * part;
  };
  const x = scale(xAxis, left, right), y = scale(yAxis, bottom, top);

  pen.font = "12px system-ui, sans-serif";
  pen.fillStyle = pen.strokeStyle = "#1b1f24";
  pen.strokeRect(left, top, right - left, bottom - top);
  pen.textBaseline = "middle";
  pen.textAlign = "right";
  for (const tick of ticksOf(yAxis, height < 200 ? 5 : 6)) {
    pen.fillRect(left - 4, y(tick) - 0.5, 4, 1);
    pen.fillText(tick, left - 6, y(tick));
  }
  pen.textAlign = "center";
  for (const tick of ticksOf(xAxis)) {
    pen.fillRect(x(tick) - 0.5, bottom, 1, 4);
    pen.fillText(tick, x(tick), bottom + 13);
  }
  pen.fillText(xAxis.label, (left + right) / 2, height - 9);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(yAxis.label, -(top + bottom) / 2, 8);
  pen.restore();

  let legendAt = left;
  return {
    x,
    y,
    line(xs, ys, colour, thickness = 1.5) {
      pen.beginPath();
      xs.forEach((value, i) => pen.lineTo(x(value), y(ys[i])));
      [pen.strokeStyle, pen.lineWidth] = [colour, thickness];
      pen.stroke();
    },
    band(xs, lows, highs, colour) {
      pen.beginPath();
      xs.forEach((value, i) => pen.lineTo(x(value), y(highs[i])));
      for (let i = xs.length - 1; i >= 0; i--) pen.lineTo(x(xs[i]), y(lows[i]));
      pen.fillStyle = colour;
      pen.fill();
    },
    dot(xValue, yValue, colour, radius, hollow = false) {
      pen.beginPath();
      pen.arc(x(xValue), y(yValue), radius, 0, 2 * Math.PI);
      [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = [hollow ? "#fff" : colour, colour, 1];
      pen.fill();
      if (hollow) pen.stroke();
    },
    // From this point, in the direction that `across` or `up` gives as 1 or -1.
    arrow(xValue, yValue, across, up, colour, size) {
      const at = (along, aside) => [x(xValue) + size * (across * along + up * aside), y(yValue) - size * (up * along + across * aside)];
      pen.beginPath();
      for (const stroke of [[at(0, -0.8), at(0, 0.8)], [at(0, 0), at(3.5, 0)], [at(2.3, -1), at(3.5, 0), at(2.3, 1)]]) {
        pen.moveTo(...stroke[0]);
        for (const point of stroke) pen.lineTo(...point);
      }
      [pen.strokeStyle, pen.lineWidth] = [colour, size / 2.5];
      pen.stroke();
    },
    legend(text, colour) {
      [pen.fillStyle, pen.textAlign] = [colour, "left"];
      pen.fillText(text, legendAt, 9);
      legendAt += pen.measureText(text).width + 12;
    },
  };
}
