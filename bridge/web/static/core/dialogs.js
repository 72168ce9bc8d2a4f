// Modal dialogs. An open one is drawn again with the rest of the page.

import { clearMessage } from "./actions.js";
import { draw, el } from "./dom.js";
import { state } from "./store.js";

/** @typedef {import("./dom.js").Child} Child */

/** @type {Map<HTMLDialogElement, () => void>} */
const openDialogs = new Map();

export function drawDialogs() {
  for (const drawOne of openDialogs.values()) drawOne();
}

export function closeDialogs() {
  for (const dialog of openDialogs.keys()) dialog.close();
}

export function hasOpenDialog() {
  return openDialogs.size > 0;
}

/**
 * Opens a dialog. Returns what was given to `close`, or undefined if it was dismissed.
 * @param {string} title
 * @param {(close: (result?: any) => void) => Child} content
 * @returns {Promise<any>}
 */
export function openDialog(title, content) {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  dialog.setAttribute("aria-label", title);
  clearMessage();
  return new Promise(resolve => {
    /** @param {any} [result] */
    const close = result => {
      if (!openDialogs.delete(dialog)) return;
      dialog.close();
      dialog.remove();
      clearMessage();
      resolve(result);
    };
    const drawOne = () => draw(dialog, el("h2", null, title), content(close),
      el("p.dialog-message", { role: "alert", class: state.message?.tone }, state.message?.text));
    dialog.onclose = () => close();
    openDialogs.set(dialog, drawOne);
    drawOne();
    dialog.showModal();
  });
}

/**
 * Asks before something that is hard to undo. Returns whether to go on.
 * @param {string} question
 * @param {string} consequence
 * @param {string} verb The words on the button that goes on.
 * @returns {Promise<boolean>}
 */
export async function confirmed(question, consequence, verb) {
  return Boolean(await openDialog(question, close => [
    el("p", null, consequence),
    el("div.buttons", null,
      el("button", { type: "button", autofocus: true, onclick: () => close() }, "Cancel"),
      el("button.danger", { type: "button", onclick: () => close(true) }, verb)),
  ]));
}
