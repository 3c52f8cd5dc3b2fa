// Draws each element that has a `data-figure`. The server makes the figures.

import { nameStations } from "./labels.js";

const CONFIG = { displayModeBar: false, responsive: true, showTips: false, doubleClick: "reset" };
const drawn = new WeakMap();

export function drawPlots() {
  if (!window.Plotly) return; // it is still loading, and they are drawn once it has
  for (const plot of document.querySelectorAll("[data-figure]")) {
    if (drawn.get(plot) === plot.dataset.figure) continue;
    const first = !drawn.has(plot);
    drawn.set(plot, plot.dataset.figure);
    const { data, layout } = JSON.parse(plot.dataset.figure);
    // On a touch screen, a drag should scroll the page.
    if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
    const drawing = Plotly.react(plot, data, layout, CONFIG);
    if (first) plot.on("plotly_click", followLink);
    for (const [kind, adjust] of [["map", nameStations], ["together", zoomTogether]]) {
      if (!plot.classList.contains(kind)) continue;
      drawing.then(adjust);
      if (first) plot.on("plotly_relayout", () => adjust(plot));
    }
  }
}

// Each plot that follows tells the others in turn, and that ends because they then agree.
function zoomTogether(leader) {
  const { range } = leader.layout.xaxis;
  for (const plot of document.querySelectorAll(".plot.together")) {
    if (plot.layout && String(plot.layout.xaxis.range) !== String(range)) {
      Plotly.relayout(plot, { "xaxis.range": [...range] });
    }
  }
}

function followLink({ points }) {
  const link = points[0].customdata;
  if (link) location.assign(link);
}
