// The first visit to a bridge that has no owner.

import { act } from "../core/actions.js";
import { ask, send } from "../core/api.js";
import { card, linkField, plainButton } from "../core/controls.js";
import { openDialog } from "../core/dialogs.js";
import { el } from "../core/dom.js";
import { keepToken, linkTo } from "../core/token.js";

/** @typedef {import("../core/store.js").Api} Api */

/** @param {Api["SystemStatus"]} system */
export function claimView({ can_claim: canClaim }) {
  const onclick = (/** @type {Event & {currentTarget: HTMLElement}} */ event) => act(event.currentTarget, claim);
  return card("This bridge has no owner yet", canClaim
    ? [
      el("p", null, "Claim it to set it up. This browser gets its token, and nobody else can then change anything."),
      el("button.primary", { type: "button", onclick }, "Claim this bridge"),
    ]
    : el("p", null, "It can be claimed only in the first 15 minutes after it starts. Switch it off and on, and come back."));
}

export function setClockFromDevice() {
  const json = { time: Date.now() / 1000, zone: Intl.DateTimeFormat().resolvedOptions().timeZone };
  return send("PUT", "api/clock", { json, seconds: 30 });
}

async function claim() {
  // It is kept first, so that this browser is the owner even if the answer is lost.
  const token = [...crypto.getRandomValues(new Uint8Array(12))].map(byte => byte.toString(16).padStart(2, "0")).join("");
  keepToken(token);
  /** @type {Api["Claimed"]} */
  const { name } = await ask("POST", "api/claim", { json: { token }, headers: { "Content-Type": "application/json" }, seconds: 30 });
  const clockFailure = await setClockFromDevice().then(() => "", error => error.message);
  const link = linkTo(`${name}.local`);
  await openDialog("The bridge is yours", close => [
    el("p", null, "This link opens it from any device, with its token. Keep it somewhere safe."),
    linkField("Your link", link),
    el("p.quiet", null, "If you lose it, a file on the card resets the token."),
    clockFailure && el("p.warn", null, `Check the time under Network and time: ${clockFailure}.`),
    el("div.buttons", null, plainButton("Set it up", () => close(), { class: "primary" })),
  ]);
  // Only a bridge with no owner answers to this name.
  if (location.hostname === "pixelbridge.local") location.href = link;
  else location.hash = "setup/chains";
}
