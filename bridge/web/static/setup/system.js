// What the root helper knows of the Pi, for the screens that need it.

import { ask } from "../core/api.js";
import { card } from "../core/controls.js";
import { el } from "../core/dom.js";
import { isStale, setState, state } from "../core/store.js";

/** @typedef {import("../core/store.js").Api} Api */
/** @typedef {import("../core/dom.js").Child} Child */

const READ_EVERY_MS = 3000;

/** @type {Api["SystemFacts"] | null} */
let facts = null;
let failure = "";
let readAt = 0;

export async function readSystem() {
  readAt = Infinity;
  try {
    [facts, failure] = [await ask("GET", "api/system", { seconds: 30 }), ""];
  } catch (error) {
    failure = error instanceof Error ? error.message : "";
  }
  readAt = Date.now();
  setState();
}

/**
 * Draws something from the facts, which are kept fresh for as long as it is drawn.
 * @param {string} title
 * @param {(facts: Api["SystemFacts"]) => Child} content
 */
export function withSystem(title, content) {
  if (!state.update?.overview.system) return card(title, el("p", null, "Only the installed service can do this."));
  if (!isStale() && Date.now() - readAt > READ_EVERY_MS) readSystem();
  return facts ? content(facts) : card(title, el("p", { class: failure ? "bad" : "quiet" }, failure || "…"));
}
