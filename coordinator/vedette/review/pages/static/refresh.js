// Updates a page in place: each `data-live` element takes the content of its twin in a new copy.

import { drawPlots } from "./plots.js";

const TIMEOUT_MS = 15000;
let latest = 0;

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
    if (twin.innerHTML !== part.innerHTML) part.replaceChildren(...twin.childNodes);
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

function outline(page) {
  return [...page.querySelectorAll("[data-live], [data-figure]")].map((part) => part.id).join();
}
