// Sending changes, and taking them back. Nothing is shown as changed until it is on disk.

import { buttonFor } from "./controls.js";
import { load, select, takeIn } from "./decisions.js";
import { title } from "./list.js";
import { notify, Problem, show, showProblem, showStatus } from "./messages.js";
import { NoAnswer, Refusal, send } from "./server.js";
import { $, standing, state } from "./state.js";

// Each is an event's id, and its revisions before and after.
const steps = []; // every change that this tab has made
const history = []; // those that can still be undone
let unconfirmed = null; // a change that got no answer, so that it may or may not be on disk

export const isUnconfirmed = () => Boolean(unconfirmed);

// The event as the user sees it on beginning a change.
export const seen = ({ id, revision }) => ({ id, revision, since: steps.length });

// A change may follow this tab's own, but not what another has saved since it was begun.
function revisionFor({ id, revision, since }) {
  const own = steps.slice(since).filter((step) => step.id === id);
  return own.reduce((last, { before, after }) => (before === last ? after : last), revision);
}

export function change(basis, changes, saved = () => {}) {
  return create({ id: basis.id, revision: revisionFor(basis), ...changes }, saved);
}

export function create(body, saved) {
  return save(body, (step) => {
    history.push(step);
    buttonFor("skip").hidden = true;
    saved(step);
  });
}

export async function undo() {
  const last = history.at(-1);
  if (!last && !unconfirmed) return notify("There is nothing to undo.");
  const undone = () => {
    skip();
    const event = state.events.get(last.id);
    if (event) select(event);
    notify(event ? `Undone. ${title(event)} is now: ${standing(event)}.` : "Undone. The event is gone.");
  };
  await save({ id: last?.id, revision: last?.after, restore: last?.before }, undone).catch((error) => {
    buttonFor("skip").hidden = !(error.cause instanceof Refusal);
    throw error;
  });
}

// An undo that is refused stays the next one, until the user says to pass it over.
export function skip() {
  history.pop();
  buttonFor("skip").hidden = true;
  showProblem(null);
}

// `saved` is called once the change is known to be on disk, which may be after this has failed.
async function save(body, saved) {
  if (unconfirmed) {
    // It was made without knowing how the last one ended, so it may not be what the user wants.
    const outcome = await settle();
    throw new Problem(`${outcome} What you did after it was not sent; do that again if you still want it.`);
  }
  showStatus("Saving…");
  const sent = { ...body, reviewer: $("reviewer").value, token: crypto.randomUUID() };
  const confirm = (answer) => {
    takeIn(answer);
    const step = { id: answer.id, before: body.revision ?? "", after: state.events.get(answer.id)?.revision ?? "" };
    steps.push(step);
    showStatus("Saved");
    showProblem(null);
    show("behind", answer.problem);
    saved(step);
  };
  // The server makes the change that has this token only once, so it is safe to ask again.
  const again = (error) => (error instanceof Refusal ? Promise.reject(error) : send("change", sent));
  const failed = async (cause) => {
    state.failures++;
    if (cause instanceof NoAnswer) {
      unconfirmed = { token: sent.token, confirm };
      showStatus("Not confirmed");
      throw new Problem(`Your last change may not be saved. ${cause.message}`);
    }
    showStatus("Not saved");
    await load().catch(() => {});
    throw new Problem(`Not saved. ${cause.message}`, { cause });
  };
  await send("change", sent).catch(again).then(confirm, failed);
}

// Find out what became of the change that got no answer, and return that as a sentence.
export async function settle() {
  state.failures++;
  const { answer } = await send("outcome", { token: unconfirmed.token }).catch((error) => {
    throw new Problem(`Your last change may not be saved. ${error.message}`);
  });
  const { confirm } = unconfirmed;
  unconfirmed = null;
  if (answer) confirm(answer);
  else showStatus("Not saved");
  await load().catch(() => {});
  return `The connection is back. The change that got no answer was ${answer ? "saved" : "not saved"}.`;
}
