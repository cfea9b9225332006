// The controls that depend on the run: lists, grades, types, classes, filters and warnings.

import { show } from "./messages.js";
import { $, element, state } from "./state.js";

const FILTERS = {
  high_pass: [0.3, 1, 3, 10, 30, 100],
  low_pass: [15, 30, 70, 100, 300, 1000],
  notch: [50, 60],
}; // Hz
let built = null;
export let choices = []; // each has its field, its value, its key if it has one, and its button

export const buttonFor = (action) => document.querySelector(`[data-do="${action}"]`);

// A name that was typed outlasts a reload, but not a server that was given another --reviewer.
export const reviewerKey = () => `reviewer ${state.run?.reviewer}`;

export function offerFilters() {
  for (const [id, offered] of Object.entries(FILTERS)) {
    const options = offered.map((value) => element("option", `${value} Hz`, { value }));
    $(id).append(element("option", "off", { value: "" }), ...options);
  }
}

export const chosenFilters = () =>
  Object.fromEntries(Object.keys(FILTERS).map((id) => [id, $(id).value]).filter(([, value]) => value));

// It names what the server did to the traces that are drawn, which is not always what was chosen.
export function nameFilters(traces) {
  const unfiltered = traces && Object.keys(chosenFilters()).length ? "Not filtered in this view" : "";
  if (traces) $("filtered").textContent = traces.filters ? `Traces filtered: ${traces.filters}` : unfiltered;
}

// Nothing is made again unless it has changed, or a list would close under the pointer.
export function showRun() {
  const { version, behind, ...run } = state.run, description = JSON.stringify(run);
  show("behind", behind);
  if (description === built) return;
  if (!built) $("reviewer").value = sessionStorage.getItem(reviewerKey()) ?? run.reviewer;
  built = description;
  $("run").textContent = run.blind ? "blinded" : run.name;
  for (const id of ["order-row", "subject-row", "strip"]) $(id).hidden = run.blind;
  $("probability").hidden = !run.has_probability || Boolean(run.audit);
  show("prompt", run.prompt);
  $("show-row").hidden = buttonFor("near").hidden = Boolean(run.audit);
  buttonFor("accept").lastChild.textContent = run.audit ? "Seizure" : "Accept";
  buttonFor("reject").lastChild.textContent = run.audit ? "No seizure" : "Reject";
  $("show").options[1].textContent = buttonFor("near").lastChild.textContent = run.page.others;
  const chosen = $("subject").selectedIndex > 0 && $("subject").selectedOptions[0].textContent;
  const options = run.subjects.map(({ track }) => element("option", track, { selected: track === chosen }));
  $("subject").replaceChildren(element("option", "All subjects"), ...options);
  offerChoices(run);
  showWarnings(run);
}

function offerChoices({ grades, types, classes }) {
  const groups = {
    "Racine grade": grades.map((value) => ({ field: "grade", value, key: `${value}`, name: "" })),
    Type: types.map(({ name, key }) => ({ field: "seizure_type", value: name, key, name })),
    Class: classes.map((name) => ({ field: "event_class", value: name, key: "", name })),
  };
  choices = Object.values(groups).flat();
  for (const choice of choices) {
    choice.button = element("button", choice.name);
    if (choice.key) choice.button.prepend(element("kbd", choice.key.toUpperCase()), choice.name && " ");
  }
  const rows = Object.entries(groups).filter(([, own]) => own.length).map(([name, own]) => {
    const row = element("div", name, { role: "group", ariaLabel: name });
    row.append(...own.map(({ button }) => button));
    return row;
  });
  $("choices").replaceChildren(...rows);
  $("choices").hidden = !rows.length;
}

export function markChoices(event) {
  for (const { field, value, button } of choices) button.ariaPressed = event?.[field] === value;
}

function showWarnings({ warnings, failures, blind }) {
  const counted = ({ length }, noun) => length && `${length} ${noun}${length > 1 ? "s" : ""}`;
  const counts = [counted(failures, "failure"), counted(warnings, "warning")].filter(Boolean);
  const sentences = blind ? ["A review that is not blinded shows them."] : [...failures, ...warnings];
  $("warnings").hidden = !counts.length;
  $("warnings").firstChild.textContent = `The run had ${counts.join(" and ")}`;
  $("warnings").lastChild.replaceChildren(...sentences.map((sentence) => element("p", sentence)));
}
