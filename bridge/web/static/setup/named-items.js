// The screens for supplies, zones and looks, each of which is a list of named items.

import { CANCELLED } from "../core/actions.js";
import { send } from "../core/api.js";
import { actionButton, card, promptFor } from "../core/controls.js";
import { confirmed } from "../core/dialogs.js";
import { el } from "../core/dom.js";
import { DRAFT_SECONDS, change, editing, forms, isDirty, load, problemsUnder, valueAt } from "./draft.js";
import { asChoices, choiceField, numberField, problemList, textField, tickList } from "./fields.js";
import { NO_LOOK, lookFields } from "./look-fields.js";

/** @typedef {import("../core/dom.js").Child} Child */
/** @typedef {{section: "supplies" | "zones" | "looks", one: string, consequence: string}} Kind */

/** @type {Kind} */
const SUPPLY = { section: "supplies", one: "supply", consequence: "A chain that is left with no limit gets one of 2 A." };
/** @type {Kind} */
const ZONE = { section: "zones", one: "zone", consequence: "It also leaves every look." };
/** @type {Kind} */
const LOOK = { section: "looks", one: "look", consequence: "Its entries in the schedule go too." };

/** @param {Kind} kind */
function addButton({ section, one }) {
  return actionButton(`Add a ${one}`, () => promptFor({ title: `Add a ${one}`, label: "Name", verb: "Add" },
    name => change({ do: "add_item", section, name })), { class: "primary" });
}

/**
 * @param {Kind} kind
 * @param {string} name
 * @param {...Child} content
 */
function itemCard({ section, one, consequence }, name, ...content) {
  const rename = () => promptFor({ title: `Rename ${name}`, label: "New name", verb: "Rename" },
    to => change({ do: "rename_item", section, name, to }));
  const remove = async () => await confirmed(`Remove ${name}?`, `${consequence} Nothing changes until you save.`, "Remove")
    ? change({ do: "remove_item", section, name })
    : CANCELLED;
  return el("section.card", { key: `${one} ${name}`, class: `${one}-form` }, el("h2", null, name), ...content,
    el("div.buttons.small", null, actionButton("Rename", rename), actionButton(`Remove ${one}`, remove, { class: "danger" })));
}

export function suppliesScreen() {
  const supplies = valueAt(["supplies"]);
  return [
    card("Power supplies",
      el("p.quiet", null, "Chains that share a supply are dimmed together to stay within it. Choose each chain's supply on its own form."),
      addButton(SUPPLY)),
    Object.keys(typeof supplies === "object" ? supplies ?? {} : {}).map(name => {
      const fed = forms().chains.filter((_, index) => valueAt(["chains", index, "supply"]) === name);
      const worst = editing().checked.sheet?.supplies.find(each => each.name === name)?.worst_case_ma;
      return itemCard(SUPPLY, name,
        el("div.fields", null, textField("Current limit", ["supplies", name, "max_current_ma"], { help: "In mA, or as in 20A" })),
        el("p.quiet", null, fed.length ? `It feeds ${fed.map(chain => chain.name).join(", ")}.` : "It feeds no chain yet.",
          worst ? ` Full white needs ${(worst / 1000).toFixed(1)} A.` : null));
    }),
  ];
}

export function zonesScreen() {
  const names = forms().chains.map(chain => chain.name);
  return [
    card("Zones", el("p.quiet", null, "A zone is chains that are lit together. It has one set of controls in Lights."), addButton(ZONE)),
    Object.entries(forms().zones).map(([name, members]) => itemCard(ZONE, name,
      tickList("Its chains", ["zones", name, "chains"], asChoices([...new Set([...names, ...members])]), members),
      controlFields(["zones", name, "control"]),
      problemList(problemsUnder(["zones", name]).filter(each => !ZONE_FIELDS.some(keys => problemsUnder(["zones", name, ...keys]).includes(each)))))),
  ];
}

const ZONE_FIELDS = [["chains"], ["control", "universe"], ["control", "channel"], ["control", "mode"]];

/** @param {string[]} path */
function controlFields(path) {
  return el("div.fields", null,
    numberField("Control universe", [...path, "universe"], { hint: "No control channels", isName: true }),
    Boolean(valueAt(path)) && [
      numberField("Control channel", [...path, "channel"], { hint: 1 }),
      choiceField("Control mode", [...path, "mode"], [["", "Dimmer"], ["dimmer16", "16-bit dimmer"], ["cct", "White fixture"], ["rgb", "Colour fixture"]]),
    ]);
}

export function looksScreen() {
  const { zones, chains, looks } = forms();
  const grouped = Object.values(zones).flat();
  const usual = [...Object.keys(zones), ...chains.map(chain => chain.name).filter(name => !grouped.includes(name))];
  return [
    card("Looks",
      el("p.quiet", null, "A look sets some zones, and is one button in Lights. You can also set the zones there, and keep what they show."),
      el("div.buttons", null, addButton(LOOK), actionButton("Keep what shows now", keepWhatShows)),
      el("div.fields", null, textField("Fade time, in seconds", ["fade_time"], { hint: "As usual", keyboard: "decimal" }))),
    Object.entries(looks).map(([name, byZone]) => itemCard(LOOK, name,
      [...new Set([...usual, ...Object.keys(byZone)])].map(zone => el("div.fields", { key: zone, role: "group", "aria-label": zone },
        lookFields(zone, ["looks", name, zone], Object.hasOwn(byZone, zone) ? byZone[zone] : NO_LOOK, "Left as it is"))),
      Object.keys(byZone).length === 0 && problemList(problemsUnder(["looks", name])))),
  ];
}

function keepWhatShows() {
  if (isDirty()) throw new Error("Save or discard your changes first, because this saves the patch.");
  return promptFor({ title: "Keep what shows now", label: "Name of the look", verb: "Save" }, async name => {
    const replace = Object.hasOwn(forms().looks, name.trim());
    if (replace && !await confirmed(`Replace ${name}?`, "That look will show what the zones show now.", "Replace")) return CANCELLED;
    await send("POST", "api/looks", { json: { name, replace }, seconds: DRAFT_SECONDS });
    await load();
    return `The look ${name} is saved.`;
  });
}
