// The note. Its text stays on the page until it is on disk, or until the user drops it with Esc.

import { inTurn } from "./decisions.js";
import { describe, noteOf, title } from "./list.js";
import { notify, show, showStatus } from "./messages.js";
import { change, seen } from "./saving.js";
import { $, currentEvent, state } from "./state.js";

let draft = null; // while the field has the focus

export const hasUnsavedNote = () => state.unsent.size > 0 || Boolean(draft?.typed);
const together = (first, second) => (second.includes(first) ? second : [first, second].filter(Boolean).join("; "));

function showUnsent() {
  const failed = [...state.unsent.values()].filter((each) => each.failed);
  const lines = failed.map(({ name, text }) => `The note on ${name} is not saved: “${text}”`);
  const advice = "On that event, press C and then Enter to send it again, or C and then Esc to drop it.";
  show("unsent", failed.length ? [...lines, advice].join("\n") : null);
  describe();
}

function begin(own, event) {
  Object.assign(own, { event, basis: event && seen(event) });
}

async function submit({ event, basis }, text) {
  const kept = { text, name: title(event) };
  state.unsent.set(event.id, kept);
  const saved = () => {
    if (state.unsent.get(event.id)?.text === text) state.unsent.delete(event.id);
    showUnsent();
  };
  await change(basis, { note: text }, saved).catch((error) => {
    // If another tab wrote one meanwhile, sending this again must not wipe that.
    const stored = state.events.get(event.id)?.note ?? event.note;
    Object.assign(kept, { failed: true, text: stored === event.note ? text : together(stored, text) });
    showUnsent();
    throw error;
  });
}

export function followNote() {
  const note = $("note");
  note.onfocus = () => {
    const own = (draft = { typed: false, unseen: "" });
    begin(own, currentEvent());
    // Typing may begin while an earlier key is still on its way to another event.
    inTurn(() => {
      const event = currentEvent();
      if (event?.id === own.event?.id) return;
      begin(own, event ?? own.event);
      if (!event) return;
      if (own.typed || own !== draft) return (own.unseen = noteOf(event));
      note.value = noteOf(event);
      note.select();
    });
  };
  note.oninput = () => {
    draft.typed = true;
    if ($("status").textContent === "Saved") showStatus(""); // which this text is not
  };
  note.onkeydown = ({ key, isComposing }) => {
    if (isComposing || !["Enter", "Escape"].includes(key)) return;
    draft.key = key;
    note.blur();
  };
  note.onblur = () => {
    const [own, text] = [draft, note.value];
    draft = null;
    inTurn(() => {
      const unsent = state.unsent.get(own.event?.id);
      if (own.key === "Escape" && state.unsent.delete(own.event?.id)) notify("The unsaved note was dropped.");
      else if (own.typed && own.key !== "Escape") return submit(own, together(own.unseen, text));
      else if (unsent && own.key === "Enter") return submit(own, unsent.text);
      showUnsent();
    });
  };
}
