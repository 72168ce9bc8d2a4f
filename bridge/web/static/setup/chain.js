// The form for one chain.

import { CANCELLED } from "../core/actions.js";
import { actionButton, card, counted, promptFor } from "../core/controls.js";
import { confirmed } from "../core/dialogs.js";
import { el } from "../core/dom.js";
import { overlapNote, overlapsOf } from "./chains.js";
import { runGuidedCheck } from "./check.js";
import { change, editing, forms, valueAt } from "./draft.js";
import { asChoices, choiceField, flagField, numberField, textField } from "./fields.js";
import { lookFields } from "./look-fields.js";
import { colourFields, moreFields, segmentCards } from "./segments.js";

/** @typedef {import("../core/store.js").Api} Api */

/** @type {[string, string][]} */
const LOSS_ACTIONS = [["hold", "Hold the last look"], ["blackout", "Go dark"], ["fade", "Fade out"], ["colour", "Show a colour"]];

/** @param {number} index */
export function chainScreen(index) {
  const chain = forms().chains[index];
  if (!chain) return el("p.empty", null, "There is no such chain now.");
  return el("div.column", { key: index },
    identityCard(chain, index),
    segmentCards(chain, index),
    overlapsOf(index).map(overlapNote),
    card("Colour", el("div.fields", null, colourFields(index, ["chains", index]))),
    powerCard(chain, index),
    behaviourCard(chain, index),
    card("More", el("details", null, el("summary", null, "Settings that few chains need"), el("div.fields", null,
      numberField("xLights port", ["chains", index, "xlights_port"]),
      textField("Top frame rate", ["chains", index, "fps"], { hint: "As fast as it can", keyboard: "decimal" }),
      moreFields(["chains", index]),
      flagField("Dither, for smoother dimming", ["chains", index, "dither"], { isWide: true })))),
    arrangeCard(chain, index));
}

/**
 * @param {Api["ChainForm"]} chain
 * @param {number} index
 */
function identityCard(chain, index) {
  const { choices, sheet } = editing().checked;
  const path = ["chains", index];
  const facts = sheet?.chains[index];
  /** @type {[string, string][]} */
  const outputs = choices.outputs.filter(({ output }) => output.driver !== chain.output)
    .map(({ output, title }) => [JSON.stringify(output), title]);
  return el("section.card", { key: "identity" }, el("h2", null, chain.name),
    el("div.fields", null,
      textField("Name", [...path, "name"], { isName: true, isWide: true, hint: chain.name }),
      choiceField("Chip", [...path, "chip"], asChoices(Object.keys(choices.chips))),
      choiceField("Output", [...path, "output"], [["present", chain.output || "Choose…"], ...outputs], {
        value: "present",
        intent: value => ({ do: "set", path: [...path, "output"], value: value === "present" ? valueAt([...path, "output"]) : JSON.parse(value) }),
      })),
    el("p.quiet.one-line", null, facts ? `${counted(facts.leds, "LED")}, at up to ${facts.top_fps} fps` : "The patch has errors"),
    el("div.buttons", null,
      actionButton("Duplicate", () => duplicate(chain, index)),
      actionButton("Check order and length", () => runGuidedCheck(chain.name))));
}

/**
 * @param {Api["ChainForm"]} chain
 * @param {number} index
 */
function powerCard(chain, index) {
  const path = ["chains", index];
  const supplies = Object.keys(valueAt(["supplies"]) ?? {});
  return card("Power",
    el("div.fields", null,
      textField("Current limit", [...path, "max_current_ma"], { hint: "No limit", help: "In mA, or as in 10A" }),
      choiceField("Supply", [...path, "supply"], [["", "Not shared"], ...asChoices(supplies)])),
    chain.limit && el("p", { id: "limit", class: chain.own_limit_binds ? "warn" : "quiet" }, chain.limit),
    chain.own_limit_binds && actionButton("Use only the supply's limit",
      () => change({ do: "set", path: [...path, "max_current_ma"], value: null })));
}

/**
 * @param {Api["ChainForm"]} chain
 * @param {number} index
 */
function behaviourCard({ on_loss: loss, on_start: start }, index) {
  const path = ["chains", index, "on_loss"];
  /** @param {Record<string, string>} changes */
  const intentFor = changes => ({ do: "set_loss", chain: index, changes });
  /** @param {"action" | "timeout" | "fade_time" | "scope"} key */
  const of = key => ({ value: loss[key], intent: (/** @type {string} */ text) => intentFor({ [key]: text }) });
  return [
    card("At start-up", el("div.fields", null, lookFields("Until data comes", ["chains", index, "on_start"], start, "Nothing"))),
    card("When data stops", el("div.fields", null,
      choiceField("Without data", [...path, "action"], LOSS_ACTIONS, { ...of("action"), isWide: true }),
      loss.timeout !== null && textField("After, in seconds", [...path, "timeout"], { ...of("timeout"), hint: 5, keyboard: "decimal" }),
      loss.fade_time !== null && textField("Fade, in seconds", [...path, "fade_time"], { ...of("fade_time"), hint: 2, keyboard: "decimal" }),
      loss.scope !== null && choiceField("Applies to", [...path, "scope"], [["", "The whole chain"], ["universe", "Each universe"]], of("scope")),
      loss.look && lookFields(loss.action === "fade" ? "Fade to" : "Show", [...path, "colour"], loss.look,
        loss.action === "fade" ? "Black" : null, intentFor))),
  ];
}

/**
 * @param {Api["ChainForm"]} chain
 * @param {number} index
 */
function arrangeCard(chain, index) {
  /** @param {number} to */
  const move = async to => {
    await change({ do: "move", chain: index, to });
    location.replace(`#setup/chains/${to}`);
    return `${chain.name} is now number ${to + 1} in the list. No address has changed.`;
  };
  const remove = async () => {
    const consequence = "It also leaves its zones and looks. The other chains keep their addresses. Nothing changes until you save.";
    if (!await confirmed(`Remove ${chain.name}?`, consequence, "Remove")) return CANCELLED;
    await change({ do: "remove", chain: index });
    location.replace("#setup/chains");
    return null;
  };
  return card("Arrange", el("div.buttons", null,
    actionButton("Move up", () => move(index - 1), { disabled: index === 0 }),
    actionButton("Move down", () => move(index + 1), { disabled: index === forms().chains.length - 1 }),
    actionButton("Remove chain", remove, { class: "danger" })));
}

/**
 * @param {Api["ChainForm"]} chain
 * @param {number} index
 */
async function duplicate(chain, index) {
  const result = await promptFor({
    title: `Duplicate ${chain.name}`, label: "Number of copies", verb: "Add",
    help: "Each copy gets the next free output and universe.",
    input: { type: "number", min: 1, max: 64, inputmode: "numeric", placeholder: 1, required: false },
  }, count => change({ do: "duplicate", chain: index, count: Number(count || 1) }));
  if (result !== CANCELLED) location.hash = "setup/chains";
  return result;
}
