// Asks the Pi to change its boot files and reboot, and watches for it to come back.

import { CANCELLED, tell } from "../core/actions.js";
import { ask, send } from "../core/api.js";
import { plainButton } from "../core/controls.js";
import { openDialog } from "../core/dialogs.js";
import { el } from "../core/dom.js";
import { isStale, setState, state, subscribe } from "../core/store.js";

/** @typedef {import("../core/store.js").Api} Api */

const PATIENCE_MS = 90000;

/**
 * Lines of a diff, coloured.
 * @param {string[]} lines
 */
export function diffLines(lines) {
  return el("pre", { tabindex: 0 }, lines.map(line => el("div", { class: { "+": "good", "-": "bad" }[line[0]] ?? "quiet" }, line)));
}

/** @param {string} [title] */
export async function askToReboot(title = "Apply and reboot?") {
  const saved = await send("GET", "api/patch");
  /** @type {Api["Draft"]} */
  const { boot } = await ask("POST", "api/patch/draft", { json: { text: await saved.text() }, seconds: 60 });
  const canReboot = state.update?.overview.can_reboot;
  const goesOn = await openDialog(title, close => [
    el("div.dialog-body", { tabindex: 0 },
      el("p", null, "The outputs need these changes to the Pi's boot files, and a reboot. The lights are off for about a minute."),
      el("ul.bullets.warn", null, boot?.costs.map(cost => el("li", null, cost))),
      diffLines(boot?.diff ?? []),
      !canReboot && el("p", null, "This bridge is not the installed service, so it cannot do that. On the Pi, run ",
        el("code", null, "sudo pixelbridge boot-config --apply PATCH"))),
    el("div.buttons", null,
      plainButton("Later", () => close()),
      canReboot && plainButton("Apply and reboot", () => close(true), { class: "primary" })),
  ]);
  if (!goesOn) return CANCELLED;
  await send("POST", "api/boot", { headers: { "If-Match": saved.headers.get("ETag") ?? "" }, seconds: 60 });
  return watchReboot();
}

export function watchReboot() {
  setState({ reboot: { askedAt: Date.now(), uptime: state.update?.overview.uptime_s ?? 0 } });
  return null;
}

subscribe(() => {
  const { reboot, update } = state;
  if (!reboot || !update || isStale()) return;
  const waited = Date.now() - reboot.askedAt;
  // A bridge that has run on would have gained nearly all of that time.
  const hasRestarted = update.overview.uptime_s < reboot.uptime + waited / 1000 - 10;
  if (!hasRestarted && waited < PATIENCE_MS) return;
  setState({ reboot: null });
  if (hasRestarted) tell("The Pi has rebooted.");
  else tell("The Pi did not reboot. Its boot files may be read-only. The support file, under Set up, Maintenance, says why.", "bad");
});
