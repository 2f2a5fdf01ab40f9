"use strict";
// Fills the page from its data. The body has the class "drawn" once all open plots are there.

let shownData = null;
let evaluationTable = null;

// Long data comes as a string: its gzip, in base64.
async function unpacked(text) {
  const parsed = JSON.parse(text);
  if (typeof parsed !== "string") return parsed;
  const letters = atob(parsed);
  const bytes = new Uint8Array(letters.length);
  for (let index = 0; index < letters.length; index++) bytes[index] = letters.charCodeAt(index);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

// The plots are drawn one at a time, so that the page answers meanwhile. A folded one waits.
async function drawPlots() {
  const data = shownData;
  for (const plot of document.querySelectorAll("[data-plot]")) {
    if (data !== shownData) return;
    if (plot.drawnFrom === data || plot.closest("details:not([open])")) continue;
    plot.drawnFrom = data;
    await drawPlot(plot, data.figures[plot.dataset.plot], data.tables, data.hoverTexts);
    await new Promise((resolve) => setTimeout(resolve));
  }
  document.body.classList.add("drawn");
}

async function show(data) {
  shownData = { ...data, hoverTexts: {} };
  const home = document.getElementById("evaluations");
  if (home) {
    if (evaluationTable?.home !== home) evaluationTable = new EvaluationTable(home);
    evaluationTable.show(data.tables.evaluations);
  }
  await drawPlots();
}

document.addEventListener("toggle", () => shownData && drawPlots(), true);
DARK.addEventListener("change", () => shownData && show(shownData));
const firstShowing = unpacked(document.getElementById("data").textContent).then(show);
