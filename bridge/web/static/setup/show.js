// The bridge's place in a show: following an FPP player, and the computers that may upload.

import { tellError } from "../core/actions.js";
import { ask, send } from "../core/api.js";
import { actionButton, card, promptFor } from "../core/controls.js";
import { el } from "../core/dom.js";
import { setState, state } from "../core/store.js";
import { flagField, numberField } from "./fields.js";

/** @typedef {import("../core/store.js").Api} Api */

/** @type {string[] | null} */
let allowed = null;
// The change that the list was asked for after.
let listedAfter = -1;

/**
 * @param {"PUT" | "DELETE"} method
 * @param {string} address
 */
function change(method, address) {
  return send(method, `api/xlights/allowed/${encodeURIComponent(address)}`);
}

/** @param {string} address */
export async function allowComputer(address) {
  await change("PUT", address);
  return `xLights at ${address} may now upload. Try again in xLights.`;
}

/** @param {string} address */
export function dismissComputer(address) {
  return change("DELETE", address);
}

function allowedComputers() {
  const changed = state.update?.computers_changed ?? 0;
  if (changed !== listedAfter) {
    listedAfter = changed;
    ask("GET", "api/xlights/allowed").then((/** @type {Api["AllowedComputers"]} */ answer) => {
      allowed = answer.allowed;
      setState();
    }, tellError);
  }
  return allowed;
}

/** @param {string} address */
function computerRow(address) {
  const withdraw = () => change("DELETE", address).then(() => `${address} may no longer upload.`);
  return el("li.title-row", { key: address }, el("span.name", null, address),
    actionButton("Withdraw", withdraw, { class: "danger", "aria-label": `Withdraw ${address}` }));
}

export function showScreen() {
  const computers = allowedComputers();
  const question = { title: "Allow a computer", label: "Its address", verb: "Allow", input: { inputmode: "decimal" } };
  return [
    card("FPP remote",
      el("p.quiet", null, "A remote plays its own copy of each song, in time with an FPP player. Anyone on the network can then choose among the stored sequences."),
      el("div.fields", null,
        flagField("Follow an FPP player", ["fpp_remote"], { isWide: true }),
        numberField("First channel in the show", ["show_channel"], { hint: 1, help: "Leave it as it is, for a patch from xLights", isWide: true }))),
    card("Computers that may upload",
      el("p.quiet", null, "xLights on these computers may change the patch and send sequences, with no password. A change here takes effect at once."),
      computers?.length
        ? el("ul.rows", { id: "computers" }, computers.map(computerRow))
        : el("p", null, computers ? "None yet. Press Upload in xLights, and then allow the computer under Live." : "…"),
      actionButton("Allow a computer", () => promptFor(question, allowComputer))),
  ];
}
