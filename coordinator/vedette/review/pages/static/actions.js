// Sends what a person does about alarms and stations to the JSON routes, under their name.

import { awaitResults, refreshOrWarn } from "./refresh.js";

const NAME_KEY = "vedette.user";
const HOUR_MS = 3600000;
let busy = false;

export function showName() {
  const button = document.getElementById("user");
  if (button) button.textContent = localStorage.getItem(NAME_KEY) ?? "Set your name";
}

// Resolves to the name, or to null if the person backed out.
export function askName() {
  const dialog = document.getElementById("name-dialog");
  const input = dialog.querySelector("input");
  input.value = localStorage.getItem(NAME_KEY) ?? "";
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      if (dialog.returnValue !== "save") return resolve(null);
      localStorage.setItem(NAME_KEY, input.value.trim());
      showName();
      resolve(input.value.trim());
    };
  });
}

export function chosenIds() {
  return [...document.querySelectorAll("[name=ids]:checked")].map((box) => box.value);
}

export async function act(button) {
  const { action, verdict, confirm: question } = button.dataset;
  const desk = button.closest("[data-actions]");
  const note = desk.querySelector("[name=note]");
  const alarm = desk.dataset.alarm;
  const matching = desk.querySelector("#choose-matching:checked")?.dataset;
  const body = { verdict, note: note.value.trim() || undefined };
  if (action === "shelve") {
    const hours = desk.querySelector("[name=hours]").value;
    body.until = new Date(Date.now() + hours * HOUR_MS).toISOString();
  }
  if (action === "note" && !body.note) {
    note.focus();
    return say("Write the note first.", true);
  }
  if (busy || (question && !confirm(question))) return;
  if (alarm) await record(`/api/alarms/${encodeURIComponent(alarm)}/${action}`, body, note);
  else if (matching) await record(matching.url, { ...body, action, revision: Number(matching.revision) }, note, tally);
  else await record("/api/actions", { ...body, action, ids: chosenIds() }, note);
}

function tally({ taken, refused }) {
  const rest = refused ? ` The state of ${refused.toLocaleString("en")} more does not allow it.` : "";
  return `Recorded for ${taken.toLocaleString("en")} alarm${taken === 1 ? "" : "s"}.${rest}`;
}

export async function markKnown(button) {
  const desk = button.closest("[data-marks]");
  const note = desk.querySelector("[name=note]");
  const { station, known } = button.dataset;
  const body = { station, known: known === "true", note: note.value.trim() };
  if (!busy) await record(desk.dataset.marks, body, note);
}

export async function record(url, body, note, outcome = () => "Recorded.") {
  // Someone who signed in with a token already has a name, and no button to set one.
  if (document.getElementById("user")) {
    body.user = localStorage.getItem(NAME_KEY) ?? (await askName());
    if (!body.user) return;
  }
  busy = true;
  try {
    const answer = await (await post(url, body)).json();
    note.value = "";
    await refreshOrWarn();
    say(outcome(answer), false);
  } catch (error) {
    say(error.message, true);
  } finally {
    busy = false;
  }
}

export async function explain(button) {
  try {
    await post(button.dataset.explain, {});
    await refreshOrWarn();
    awaitResults();
  } catch (error) {
    say(error.message, true);
  }
}

async function post(url, body) {
  const headers = { "Content-Type": "application/json" };
  const response = await fetch(url, { method: "POST", headers, body: JSON.stringify(body) }).catch(() => {
    throw new Error("The server did not answer. Check that it is running, and try again.");
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({}));
  throw new Error(answer.detail ?? `The server answered ${response.status}.`);
}

function say(text, failed) {
  const outcome = document.getElementById("outcome");
  outcome.className = failed ? "notice" : "hint";
  outcome.textContent = text;
}
