// Finding faults, and restarting.

import { CANCELLED } from "../core/actions.js";
import { ask, send } from "../core/api.js";
import { actionButton, card, choice, plainButton } from "../core/controls.js";
import { confirmed, openDialog } from "../core/dialogs.js";
import { el } from "../core/dom.js";
import { setState, state } from "../core/store.js";
import { diffLines, watchReboot } from "../views/reboot.js";
import { doctorCard, supportCard } from "./doctor.js";
import { withSystem } from "./system.js";

/** @typedef {import("../core/store.js").Api} Api */

const POWER = [
  { action: "restart", verb: "Restart", question: "Restart the bridge?", cost: "The lights go off for some seconds.", done: "The bridge is restarting." },
  { action: "reboot", verb: "Reboot", question: "Reboot the Pi?", cost: "The lights go off for about a minute.", done: null },
  {
    action: "shutdown",
    verb: "Shut down",
    question: "Shut the Pi down?",
    cost: "The lights go off. To start it again, someone must switch its power off and on.",
    done: "The Pi is shutting down. Wait half a minute before you cut its power.",
  },
];

let chosenChain = "";

export function maintenanceScreen() {
  return el("div.column", null, doctorCard(), supportCard(), withSystem("Measure a pin, and restart", facts => [verifyCard(facts), powerCard()]));
}

/** @param {Api["SystemFacts"]} facts */
function verifyCard({ verify_report: report }) {
  const names = state.update?.overview.chains.map(({ name }) => /** @type {[string, string]} */ ([name, name])) ?? [];
  return card("Measure a pin",
    el("p.quiet", null, "With one jumper and no LEDs, the Pi measures its own data signal. The bridge stops meanwhile."),
    choice("Chain", [["", "The first with a pin"], ...names], chosenChain, name => { chosenChain = name; setState(); }),
    actionButton("Show the steps", verify),
    report.length > 0 && el("pre", { id: "verify-report", tabindex: 0 }, report.join("\n")));
}

async function verify() {
  /** @type {Api["VerifySteps"]} */
  const { chain, steps, problems, boot_changes: bootChanges } =
    await ask("GET", `api/verify${chosenChain && `?chain=${encodeURIComponent(chosenChain)}`}`, { seconds: 30 });
  const next = await openDialog(`Measure ${chain}`, close => [
    el("div.dialog-body.stack", { tabindex: 0 },
      bootChanges.length > 0 ? [el("p", null, "First the boot files need these changes, and a reboot. Then come back here."), diffLines(bootChanges)]
        : problems.length > 0 ? problems.map(text => el("p.bad", null, text))
          : [...steps, "Afterwards, take the jumper off before you plug the LEDs back in."].map(text => el("p", null, text))),
    el("div.buttons", null,
      plainButton("Cancel", () => close()),
      bootChanges.length > 0 && plainButton("Apply and reboot", () => close("boot"), { class: "primary" }),
      problems.length === 0 && plainButton("Measure", () => close("measure"), { class: "primary" })),
  ]);
  if (!next) return CANCELLED;
  if (next === "boot") return send("POST", "api/verify/boot", { seconds: 120 }).then(watchReboot);
  await send("POST", "api/verify", { json: { chain }, seconds: 30 });
  return "The bridge stops while it measures. The report will be here when the page comes back.";
}

function powerCard() {
  return card("Restart", el("p.quiet", null, "Restart starts only the bridge's program again. Reboot starts the whole Pi again."), el("div.buttons", null, POWER.map(({ action, verb, question, cost, done }) => actionButton(verb, async () => {
    if (!await confirmed(question, cost, verb)) return CANCELLED;
    await send("POST", "api/power", { json: { action }, seconds: 30 });
    return done ?? watchReboot();
  }, { class: "danger" }))));
}
