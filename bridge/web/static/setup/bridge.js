// The screens for the inputs, and for the bridge as a whole.

import { card } from "../core/controls.js";
import { el } from "../core/dom.js";
import { editing, forms, valueAt } from "./draft.js";
import { choiceField, flagField, listField, numberField, textField } from "./fields.js";

/** @typedef {import("../core/dom.js").Child} Child */

/**
 * @param {string} title
 * @param {string} protocol
 * @param {(path: string[]) => Child} settings
 */
function protocolCard(title, protocol, settings) {
  const path = ["inputs", protocol];
  const isOn = forms().inputs[protocol];
  return card(title, el("div.fields", null,
    flagField(`Listen for ${title}`, path, { value: String(isOn), isUsuallyOn: true, isWide: true, hidesProblems: true }),
    isOn && settings(path)));
}

export function inputsScreen() {
  const hasMaster = Boolean(valueAt(["master"]));
  return [
    protocolCard("sACN", "sacn", path => [
      flagField("Wait for sync packets", [...path, "sync"], { isUsuallyOn: true, isWide: true }),
      flagField("Obey per-address priority", [...path, "per_address_priority"], { isUsuallyOn: true, isWide: true }),
    ]),
    protocolCard("Art-Net", "artnet", path => [
      textField("Universe offset", [...path, "universe_offset"], { hint: 0, help: "1 if the console counts from 0" }),
      numberField("Art-Net priority", [...path, "priority"], { hint: 100 }),
      choiceField("Two senders", [...path, "merge"], [["", "Highest wins"], ["ltp", "Latest wins"]]),
      flagField("Any console may set names, universes and the address", [...path, "remote_setup"]),
    ]),
    protocolCard("DDP", "ddp", path => [
      numberField("First channel", [...path, "first_channel"], { hint: 1 }),
      numberField("DDP priority", [...path, "priority"], { hint: 100 }),
    ]),
    card("Master dimmer",
      el("p.quiet", null, "One channel of the console can dim every chain."),
      el("div.fields", null,
        numberField("Master universe", ["master", "universe"], { hint: "No master", isName: true }),
        hasMaster && numberField("Master channel", ["master", "channel"], { hint: 1 }))),
    card("Senders", el("div.fields", null,
      listField("Listen only to", ["inputs", "allow"], { hint: "Everyone", help: "As in 10.0.0.5, 10.0.1.0/24", isName: true, isWide: true }))),
  ];
}

export function bridgeScreen() {
  const { sheet, choices } = editing().checked;
  return [
    card("This bridge", el("div.fields", null,
      textField("Bridge name", ["name"], { hint: sheet?.name, isName: true, isWide: true }),
      choiceField("HAT", ["hat"], [["", "No HAT"], ...Object.entries(choices.hats)], { isWide: true })),
    choices.board && el("p.quiet", null, `The board is a ${choices.board}.`)),
    sheet && sheet.warnings.length > 0 && card("Warnings", el("ul.bullets", null, sheet.warnings.map(text => el("li", null, text)))),
  ];
}
