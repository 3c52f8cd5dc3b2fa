// Sets and ends silences. Times go as they were typed, and the server reads them in the site's zone.

import { record } from "./actions.js";

const form = document.getElementById("new-silence");
const fields = form.elements;

function showUntil() {
  fields.until.required = !fields.span.value;
  document.getElementById("until").hidden = !fields.until.required;
}

function askToEnd({ end: id, what }) {
  const dialog = document.getElementById("end-dialog");
  const note = dialog.querySelector("[name=note]");
  document.getElementById("end-what").textContent = `It is for ${what}.`;
  dialog.returnValue = "";
  dialog.onclose = () => {
    if (dialog.returnValue === "end") record(`/api/silences/${id}/end`, { note: note.value }, note);
  };
  dialog.showModal();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const body = {
    sensors: fields.sensors.value.split("\n").map((line) => line.trim()).filter(Boolean),
    hub: fields.hub.value.trim(),
    field: fields.field.value,
    from: fields.from.value,
    until: fields.span.value || fields.until.value,
    every: fields.every.value,
    note: fields.note.value,
  };
  const button = form.querySelector("button");
  button.disabled = true; // or a double click would set it twice
  record("/api/silences", body, fields.note).finally(() => (button.disabled = false));
});

document.addEventListener("click", ({ target }) => {
  const button = target.closest("[data-end]");
  if (button) askToEnd(button.dataset);
});

fields.span.addEventListener("change", showUntil);
showUntil();
