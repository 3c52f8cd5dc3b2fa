// Draws each element that has a `data-figure`. The server makes the figures.

const CONFIG = { displayModeBar: false, responsive: true, showTips: false };
const drawn = new WeakMap();

export function drawPlots() {
  for (const plot of document.querySelectorAll("[data-figure]")) {
    if (drawn.get(plot) === plot.dataset.figure) continue;
    const first = !drawn.has(plot);
    drawn.set(plot, plot.dataset.figure);
    const { data, layout } = JSON.parse(plot.dataset.figure);
    // On a touch screen, a drag should scroll the page.
    if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
    Plotly.react(plot, data, layout, CONFIG);
    if (first) plot.on("plotly_click", followLink);
  }
}

function followLink({ points }) {
  const link = points[0].customdata;
  if (link) location.assign(link);
}
