// Updates a page in place: each `data-live` element takes the content of its twin in a new copy.

import { drawPlots } from "./plots.js";

const TIMEOUT_MS = 15000;
const AWAIT_MS = 1000;
let latest = 0;
let awaiting;

async function refresh() {
  const turn = ++latest;
  const response = await fetch(location.href, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(`The server answered ${response.status}.`);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  if (turn !== latest) return;
  if (outline(fresh) !== outline(document)) return location.reload();

  const focused = document.activeElement.id;
  document.title = fresh.title;
  for (const part of document.querySelectorAll("[data-live]")) {
    const twin = fresh.getElementById(part.id);
    // A drawn plot never equals its twin, so a part that holds plots says which version it is.
    if (twin.dataset.version && twin.dataset.version === part.dataset.version) continue;
    if (twin.dataset.version) part.dataset.version = twin.dataset.version;
    if (twin.innerHTML !== part.innerHTML) part.replaceChildren(...twin.cloneNode(true).childNodes);
  }
  for (const plot of document.querySelectorAll("[data-figure]")) {
    plot.dataset.figure = fresh.getElementById(plot.id).dataset.figure;
  }
  if (focused) {
    (document.getElementById(focused) ?? document.querySelector("main")).focus({ preventScroll: true });
  }
  drawPlots();
}

// A page that has stopped updating must say so, or it would pass for a quiet site.
export async function refreshOrWarn() {
  const warning = document.getElementById("stale");
  try {
    await refresh();
    warning.hidden = true;
  } catch {
    warning.hidden = false;
  }
}

export function keepFresh(seconds) {
  setTimeout(async () => {
    await refreshOrWarn();
    keepFresh(seconds);
  }, seconds * 1000);
}

// Refreshes for as long as the server is working on something that the page will show.
export function awaitResults() {
  clearTimeout(awaiting);
  if (!document.querySelector("[data-waiting]")) return;
  awaiting = setTimeout(() => refreshOrWarn().then(awaitResults), AWAIT_MS);
}

// Plots inside a live part come and go with it.
function outline(page) {
  const parts = page.querySelectorAll("[data-live], [data-figure]:not([data-live] *)");
  return [...parts].map((part) => part.id).join();
}
