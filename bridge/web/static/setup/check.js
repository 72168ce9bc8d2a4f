// The guided check. The bridge chooses each pattern and question, and the page only asks them.

import { CANCELLED } from "../core/actions.js";
import { RequestError, ask, send } from "../core/api.js";
import { actionButton, plainButton } from "../core/controls.js";
import { openDialog } from "../core/dialogs.js";
import { el } from "../core/dom.js";
import { isStale, setState } from "../core/store.js";
import { change, isDirty, load, settle } from "./draft.js";
import { saveOrReview } from "./review.js";

/** @typedef {import("../core/store.js").Api} Api */

const RENEW_MS = 2000;
// An answer may have to open the output again, for a longer chain.
const ANSWER_SECONDS = 15;

/** @param {string} chain Its name. */
export async function runGuidedCheck(chain) {
  await settle();
  if (isDirty()) throw new Error("Save first, because the check lights the chain as it is saved.");
  /** @type {Api["CheckState"]} */
  let check = await ask("POST", "api/check", { json: { chain }, seconds: ANSWER_SECONDS });
  const path = `api/check/${check.id}`;
  let isAnswering = false;

  /** @param {Api["CheckState"]} next */
  const show = next => {
    if (next.step >= check.step) check = next;
    setState();
  };
  /** @param {string} answer */
  const give = async answer => {
    isAnswering = true;
    setState();
    try {
      show(await ask("POST", `${path}/answer`, { json: { step: check.step, answer }, seconds: ANSWER_SECONDS }));
    } finally {
      isAnswering = false;
    }
    return CANCELLED;
  };
  // The dialog keeps the result on the screen until it is in the draft.
  const accept = async () => {
    await load();
    await change({ do: "accept_check", name: chain, order: check.order, pixels: check.pixels });
  };
  const renewal = setInterval(() => {
    if (!check.question) return;
    ask("POST", `${path}/renew`).then(show, error => {
      if (error instanceof RequestError && error.status === 404) {
        show({ ...check, question: null, failure: "The check has ended. Start it again." });
      }
    });
  }, RENEW_MS);

  const isAccepted = await openDialog("Check order and length", close => [
    el("p.question", { role: "status" }, check.question ?? check.failure ?? `${chain} has ${check.pixels} pixels, in ${check.order} order.`),
    el("div.answers", null,
      check.question && check.answers.map(({ value, text }) => actionButton(text, () => isAnswering ? CANCELLED : give(value),
        { key: value, "aria-disabled": String(isAnswering) })),
      check.stage === "done" && actionButton("Save this result", () => accept().then(() => close(true)), { class: "primary" }),
      isStale() && el("p.bad", null, "No contact with the bridge.")),
    el("div.buttons", null, plainButton(check.failure ? "Close" : "Cancel", () => close(), { key: "close" })),
  ]);
  clearInterval(renewal);
  // If this does not arrive, the check ends by itself.
  await send("DELETE", path, { seconds: ANSWER_SECONDS }).catch(() => {});
  if (!isAccepted) return CANCELLED;
  return isDirty() ? saveOrReview() : "The patch already says that.";
}
