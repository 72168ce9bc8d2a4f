// Imports an xLights show into the draft.

import { act } from "../core/actions.js";
import { RequestError, ask } from "../core/api.js";
import { card, choice, fileButton } from "../core/controls.js";
import { el } from "../core/dom.js";
import { setState } from "../core/store.js";
import { adopt, editing, isDirty, rearranging, settle } from "./draft.js";
import { asChoices } from "./fields.js";

/** @typedef {import("../core/store.js").Api} Api */

const IMPORT_SECONDS = 300;

// The files are kept, so that another chip or controller can be tried on the text from before.
const show = {
  /** @type {File[]} */
  files: [],
  /** @type {string[]} */
  controllers: [],
  controller: "",
  chip: "",
  /** @type {{before: string, after: string} | null} */
  lastImport: null,
};

export function xlightsScreen() {
  /** @param {DragEvent & {currentTarget: HTMLElement}} event */
  const ondrop = event => {
    event.preventDefault();
    const files = [...event.dataTransfer?.files ?? []];
    if (files.length) act(event.currentTarget.querySelector(".button"), () => importFiles(files));
  };
  return el("div.column", { ondrop, ondragover: (/** @type {Event} */ event) => event.preventDefault() },
    card("Import from xLights",
      el("p", null, "Choose xlights_networks.xml and xlights_rgbeffects.xml together, from your show folder. Nothing changes until you save."),
      fileButton("Choose the two files", importFiles, { accept: ".xml", multiple: true }),
      el("div.stack", null,
        choice("Chip, for new chains", [["", "As the show suggests"], ...asChoices(Object.keys(editing().checked.choices.chips))],
          show.chip, chip => importAgain({ chip })),
        show.controllers.length > 1 && choice("Controller", [["", "Choose…"], ...asChoices(show.controllers)],
          show.controller, controller => importAgain({ controller })))),
    editing().notes.length > 0 && card("Notes from the import", el("ul.bullets", null, editing().notes.map(text => el("li", null, text)))));
}

/** @param {File[]} files */
function importFiles(files) {
  Object.assign(show, { files, controllers: [], controller: "" });
  return importShow();
}

/** @param {Partial<typeof show>} changes */
function importAgain(changes) {
  Object.assign(show, changes);
  setState();
  if (show.files.length) act(document.activeElement instanceof HTMLSelectElement ? document.activeElement : null, importShow);
}

async function importShow() {
  await settle();
  return rearranging(async () => {
    const { text: present, base } = editing().checked;
    const text = show.lastImport?.after === present && isDirty() ? show.lastImport.before : present;
    const body = new FormData();
    body.append("options", new Blob([JSON.stringify({ text, base, chip: show.chip, controller: show.controller })]));
    for (const file of show.files) body.append("file", file);
    try {
      /** @type {Api["Draft"]} */
      const draft = await ask("POST", "api/patch/import", { body, seconds: IMPORT_SECONDS });
      Object.assign(show, { controllers: draft.controllers, controller: draft.controller, lastImport: { before: text, after: draft.text } });
      adopt(draft);
    } catch (error) {
      if (error instanceof RequestError && error.fields.controllers) show.controllers = error.fields.controllers;
      throw error;
    }
    return isDirty() ? null : "The patch is up to date with that show.";
  });
}
