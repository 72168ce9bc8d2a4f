// The kept versions of the patch.

import { CANCELLED, tellError } from "../core/actions.js";
import { ask, send } from "../core/api.js";
import { actionButton, badge, card } from "../core/controls.js";
import { confirmed } from "../core/dialogs.js";
import { download, el } from "../core/dom.js";
import { setState, state } from "../core/store.js";
import { editing, isDirty, replaceText, settle } from "./draft.js";

/** @typedef {import("../core/store.js").Api} Api */

/** @type {Api["KeptVersion"][] | null} */
let versions = null;
/** @type {unknown} */
let listedFor = null;

export function versionsScreen() {
  const file = state.update?.overview.patch_file;
  if (listedFor !== `${file?.digest} ${file?.state}`) {
    listedFor = `${file?.digest} ${file?.state}`;
    ask("GET", "api/patch/versions").then(answer => { versions = answer.versions; }, tellError).then(() => setState());
  }
  return card("Versions",
    el("p.quiet", null, "The last 20 that were saved. Restore shows you what would change, and saves nothing yet."),
    versions?.length === 0 && el("p", null, "None has been kept yet."),
    el("ul.rows", { id: "versions" }, versions?.map(versionRow)));
}

/** @param {Api["KeptVersion"]} version */
function versionRow({ number, saved_at: savedAt, etag }) {
  const read = () => send("GET", `api/patch/versions/${number}`);
  const restore = async () => {
    await settle();
    if (isDirty() && !await confirmed(`Restore version ${number}?`, "It replaces your unsaved changes. Undo brings them back.", "Restore")) {
      return CANCELLED;
    }
    await replaceText(await (await read()).text());
    return isDirty() ? null : "That version is the saved one.";
  };
  const time = new Date(savedAt * 1000).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
  return el("li.stack.sequence", { key: number },
    el("div", null, el("span.name", null, `Version ${number}`),
      el("p.quiet.tags", null, `Saved ${time}`, etag === editing().checked.base && badge({ text: "In the file now", tone: "good" }))),
    el("div.buttons.small", { role: "group", "aria-label": `Version ${number}` },
      actionButton("Restore", restore),
      actionButton("Download", async () => download(`patch-${number}.yaml`, await (await read()).blob()))));
}
