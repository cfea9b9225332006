// What the page says about what happened: a status, a problem that stays, and a passing notice.

import { $ } from "./state.js";

const NOTICE = 6000; // milliseconds
let fading = null;

// Its message can be shown as it is. Any other error is a fault of the page.
export class Problem extends Error {}

export function show(id, sentence) {
  const isNew = sentence && sentence !== $(id).textContent;
  Object.assign($(id), { textContent: sentence ?? "", hidden: !sentence });
  if (isNew && $(id).role === "alert") $(id).scrollIntoView({ block: "nearest" }); // in a small window
}

export const showStatus = (words) => ($("status").textContent = words);
export const showProblem = (sentence) => show("problem", sentence);

export function showError(error) {
  showProblem(error.message);
  if (!(error instanceof Problem)) reportError(error);
}

export function notify(sentence) {
  show("notice", sentence);
  clearTimeout(fading);
  fading = setTimeout(show, NOTICE, "notice");
}
