// The chosen source: its name, its notes and its plots. They fill a box of fixed size, so that the
// table below stays where it is.

const sharedWarnings = new Map(page.about.shared_warnings);
let awaited = null; // the source whose script is loading, and what to do with its drawing

// With --vary, the columns number the spectra as they were listed, and a fit only those that it had.
const numbersOf = (row) => get(row, "spectrum_numbers")?.split(",") ?? [];

function columnOf(row, name) {
  const { differing } = page.about, [, stem, number] = name.match(/^(.*)_(\d+)$/) ?? [];
  if (differing.includes(name)) return `${name}_${numbersOf(row)[0]}`;
  return differing.includes(stem) ? `${stem}_${numbersOf(row)[number - 1]}` : name;
}

// The regions of the parameters that act on one spectrum, under the names of their columns.
function regionsOf(row, regions, index) {
  const isAnothers = (name) => page.about.differing.some((stem) => name.startsWith(stem + "_")) && !name.endsWith("_" + numbersOf(row)[index]);
  return regions
    .map((region) => ({ ...region, parameters: region.parameters.map((name) => columnOf(row, name)) }))
    .filter((region) => !region.parameters.some(isAnothers));
}

// A batch's scripts name only the files; the row names the cameras, in the same order.
function camerasOf(row, spectra) {
  const cameras = (get(row, "instruments") ?? "").split(",");
  return spectra.map(({ name }, i) => {
    const camera = cameras.length === spectra.length ? cameras[i] : "";
    if (!camera) return name;
    return cameras.indexOf(camera) === cameras.lastIndexOf(camera) ? camera : `${camera} (${name})`;
  });
}

// A flag whose warning is not at hand gets its meaning from the key. The gravest come first.
function showNotes(row, warnings, problem = "") {
  const unexplained = flagsOf(row).filter((code) => !warnings.some(([own]) => own === code));
  const notes = [...warnings, ...unexplained.map((code) => [code, page.meanings[code]])];
  notes.sort(([first], [second]) => forbids(second) - forbids(first));
  byId("notes").replaceChildren();
  for (const [code, text] of notes) {
    if (forbids(code) || sharedWarnings.get(code) !== text) add(byId("notes"), "li", `${text} [${code}]`, forbids(code) ? "misfit" : "");
  }
  for (const text of [get(row, "verdict"), get(row, "message")]) if (text) add(byId("notes"), "li", text);
  byId("no-plots").textContent = problem;
  byId("notes").scrollTop = 0;
}

// A page that was opened from disk cannot read the compact store. A row's number needs no quoting.
function howToPlot(row) {
  const command = `faintfit export . --row ${allRows.indexOf(row)} --out source`;
  return `The compact store keeps this source’s plots and the text of its warnings out of this page. Run these in the batch’s folder, for the plots and for the full result:\n\n${command}.png\n${command}.json`;
}

// Shows what the row itself says. Calls `done` with its drawing, or with null if there is none.
function loadSource(row, done) {
  const file = row && get(row, "result"), hasPlot = file && !page.about.without_plots;
  byId("source-name").textContent = byId("source-name").title = row ? get(row, "name") : "Choose a row or a point to see its fit";
  byId("source-status").textContent = row && isUnquotable(row) ? "do not quote" : "";
  Object.assign(byId("source-link"), { hidden: !hasPlot, href: page.batch_at + (file ?? "") });
  awaited = hasPlot ? { row, done } : null;
  showNotes(row ?? [], [], file && !hasPlot ? howToPlot(row) : "");
  if (!hasPlot) return done(null);
  const script = document.createElement("script");
  script.src = page.batch_at + file.replace(/\.json$/, ".js");
  // A damaged script loads too, but never answers.
  script.onload = script.onerror = () => {
    script.remove();
    if (awaited?.row !== row) return;
    showNotes(row, [], "The plot is missing. Keep this page and the batch's “sources” folder where they were written.");
    done(null);
  };
  document.head.append(script);
}

// Each source's script calls this; an answer to an earlier choice may come late.
function showSource(drawing) {
  if (!awaited || !get(awaited.row, "result").includes(drawing.key)) return;
  const { row, done } = awaited;
  awaited = null;
  byId("which").replaceChildren();
  camerasOf(row, drawing.spectra).forEach((camera, i) => add(byId("which"), "option", [numbersOf(row)[i], camera].filter(Boolean).join(": ")));
  showNotes(row, drawing.warnings);
  done(drawing);
}

function drawSource(row, drawing, spectrumIndex, axisNames) {
  const count = drawing?.spectra.length ?? 0, index = spectrumIndex < count ? spectrumIndex : 0;
  byId("panels").hidden = !drawing;
  byId("which").hidden = count < 2;
  byId("which").selectedIndex = index;
  byId("camera").textContent = count === 1 ? get(row, "instruments") : "";
  byId("spectrum-file").textContent = drawing?.spectra[index].name ?? ""; // warnings name the files
  drawTimes(drawing?.times);
  if (!drawing) return;
  drawSpectrum(drawing.spectra[index]);
  drawResiduals(drawing.spectra[index]);
  drawCumulative(drawing.spectra[index]);
  drawRegions(regionsOf(row, drawing.regions, index), row, axisNames);
}
