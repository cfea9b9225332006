// Starting the page, and keeping it in step with the server.

import { offerFilters, reviewerKey } from "./controls.js";
import { inTurn, load, openList } from "./decisions.js";
import { followKeys, relist } from "./keys.js";
import { drawRows } from "./list.js";
import { notify, show, showProblem } from "./messages.js";
import { followNote, hasUnsavedNote } from "./notes.js";
import { draw } from "./panels.js";
import { followPointer, open } from "./pointer.js";
import { isUnconfirmed, settle } from "./saving.js";
import { ask } from "./server.js";
import { $, state } from "./state.js";
import { refresh } from "./view.js";

const POLL = 2000; // milliseconds

function resized() {
  state.width = $("panels").clientWidth;
  if (!state.run) return;
  drawRows();
  refresh();
}

async function reconnected() {
  if (!isUnconfirmed()) return;
  const outcome = await settle();
  ($("status").textContent === "Saved" ? notify : showProblem)(outcome);
}

// Another tab, or a rescoring, may have changed the folder. `lost` is why the last poll failed.
async function poll(lost) {
  const known = state.run?.version;
  const { version, behind, message } = await ask("version").catch((error) => error);
  if (message && $("problem").hidden) showProblem(message);
  if (!message && $("problem").textContent === lost) showProblem(null);
  if (version) {
    await inTurn(reconnected);
    await inTurn(() => {
      // If this tab saved something meanwhile, the answer says nothing until the next one.
      if (known !== state.run?.version || state.draft) return;
      show("behind", behind);
      if (version !== known) return load();
      if (!("shown" in document.body.dataset)) refresh(); // its traces never came
    });
  }
  setTimeout(poll, POLL, message);
}

// A script that drives the browser would get fresh copies of the modules by importing them itself.
window.pageModule = (name) => import(`./${name}.js`);
window.onbeforeunload = (leaving) => (hasUnsavedNote() ? leaving.preventDefault() : undefined);
$("show").onchange = () => inTurn(relist);
$("order").onchange = $("subject").onchange = () => inTurn(openList);
$("filters").onchange = refresh;
$("reviewer").oninput = () => sessionStorage.setItem(reviewerKey(), $("reviewer").value);
$("list").onscroll = drawRows;
$("list").onpointerdown = ({ target }) => open(target.closest("li")?.dataset.id);
$("scroller").onscroll = draw;
new ResizeObserver(resized).observe($("scroller"));
resized();
offerFilters();
followKeys();
followNote();
followPointer();
inTurn(load).then(() => setTimeout(poll, POLL));
