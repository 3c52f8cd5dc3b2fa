// Wires up a page. Listeners are on the document, so they outlive the parts that get replaced.

import { act, askName, chosenIds, explain, markKnown, showName } from "./actions.js";
import { drawPlots } from "./plots.js";
import { awaitResults, keepFresh, refreshOrWarn } from "./refresh.js";

function showChoice() {
  const bulk = document.getElementById("bulk");
  if (!bulk) return;
  const count = chosenIds().length;
  const matching = document.querySelector("#choose-matching:checked");
  bulk.hidden = !count && !matching;
  document.getElementById("chosen").textContent = `${matching?.dataset.count ?? count} selected`;
  const all = document.getElementById("choose-all");
  if (!all) return;
  all.checked = count === document.querySelectorAll("[name=ids]").length;
  all.indeterminate = count > 0 && !all.checked;
}

function showSweep(name, value) {
  const url = new URL(location);
  if (value) url.searchParams.set(name, value);
  else url.searchParams.delete(name);
  history.replaceState(null, "", url);
  refreshOrWarn();
}

document.addEventListener("click", async (event) => {
  const control = event.target.closest("button");
  if (!control) return;
  if (control.id === "user") askName();
  if (control.id === "name-cancel") control.closest("dialog").close();
  if (control.dataset.step) {
    const slider = document.getElementById("sweep-slider");
    slider.stepUp(Number(control.dataset.step));
    showSweep("number", slider.value);
  }
  if (control.dataset.explain) explain(control);
  if (control.dataset.known) markKnown(control);
  if (control.dataset.action) {
    await act(control);
    showChoice();
  }
});

document.addEventListener("change", ({ target }) => {
  if (target.id === "choose-all") {
    for (const box of document.querySelectorAll("[name=ids]")) box.checked = target.checked;
  }
  if (target.type === "checkbox") showChoice();
  if (target.id === "sweep-slider") showSweep("number", target.value);
  if (target.form?.id === "sweep-form") {
    if (target.name === "quantity") showSweep("quantity", target.value);
    // Another field has other quantities and other sweeps.
    if (target.name === "field") location.search = new URLSearchParams({ field: target.value });
  }
});

// A filter left blank stays out of the address.
document.addEventListener("formdata", ({ formData }) => {
  for (const [name, value] of [...formData]) if (value === "") formData.delete(name);
}, true);

showName();
showChoice();
document.addEventListener("DOMContentLoaded", drawPlots);
awaitResults();
if (document.body.dataset.refresh) keepFresh(Number(document.body.dataset.refresh));
