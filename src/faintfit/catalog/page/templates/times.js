// A source in time: each photon's energy, and the light curve with its blocks or model.

function timeAxes(id, curve, yAxis) {
  const span = { lo: curve.start[0], hi: curve.stop.at(-1), log: false, label: `time (${curve.unit})` };
  return drawAxes(byId(id), span, yAxis);
}

function drawPhotons(curve) {
  const axes = timeAxes("photons", curve, { lo: curve.band[0], hi: curve.band[1], log: true, label: "keV" });
  const radius = curve.photon_times.length > 400 ? 0.9 : 1.6;
  curve.photon_times.forEach((time, i) => axes.dot(time, curve.photon_energies[i], colours.counts, radius));
  if (curve.curve === "blocks") for (const edge of curve.curve_start.slice(1)) axes.line([edge, edge], curve.band, colours.model, 1);
  axes.legend("photons", colours.counts);
}

// Levels are joined where they touch, and not across a gap.
function drawSteps(axes, starts, stops, levels, colour, thickness) {
  levels.forEach((level, i) => {
    const isJoined = starts[i + 1] <= stops[i];
    axes.line([starts[i], stops[i], stops[i]], [level, level, isJoined ? levels[i + 1] : level], colour, thickness);
  });
}

function drawLightCurve(curve) {
  const { start, stop, rate, rate_lo, rate_hi, background, curve_rate } = curve;
  const top = Math.max(...rate_hi, ...curve_rate), bottom = Math.min(...rate_hi);
  const span = top > 30 * bottom ? { lo: bottom / 6, hi: 1.5 * top, log: true } : { lo: 0, hi: 1.05 * top, log: false };
  const axes = timeAxes("light-curve", curve, { ...span, label: "counts/s" });
  axes.legend("counts", colours.counts);
  drawSteps(axes, curve.curve_start, curve.curve_stop, curve_rate, colours.model, 1.5);
  axes.legend(curve.curve, colours.model);
  if (background.some((value) => value > 0)) {
    drawSteps(axes, start, stop, background, colours.background, 1);
    axes.legend("background", colours.background);
  }
  rate.forEach((value, i) => {
    const middle = (start[i] + stop[i]) / 2;
    axes.line([middle, middle], [rate_lo[i], rate_hi[i]], colours.counts, 1);
    axes.dot(middle, value, colours.counts, 2);
  });
}

function drawTimes(curve) {
  if (!byId("times")) return;
  byId("times").hidden = !curve;
  if (!curve) return;
  drawPhotons(curve);
  drawLightCurve(curve);
}
