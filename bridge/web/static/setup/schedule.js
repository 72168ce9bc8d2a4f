// The screens for the schedule and for the start-up sequence.

import { actionButton, card } from "../core/controls.js";
import { el } from "../core/dom.js";
import { storedSequences } from "../views/sequences.js";
import { change, editing, forms, problemsUnder, valueAt } from "./draft.js";
import { asChoices, asText, choiceField, flagField, numberField, problemList, textField, tickList } from "./fields.js";

/** @type {[string, string][]} */
const DAYS = [["mon", "Mon"], ["tue", "Tue"], ["wed", "Wed"], ["thu", "Thu"], ["fri", "Fri"], ["sat", "Sat"], ["sun", "Sun"]];

export function scheduleScreen() {
  const coming = editing().checked.sheet?.schedule;
  return [
    card("Schedule",
      el("p.quiet", null, "Each entry starts a look or a sequence, which stays until the next entry or a change by hand."),
      actionButton("Add an entry", () => change({ do: "add_entry" }), { class: "primary" })),
    forms().days.map(entryCard),
    card("Time and place",
      el("div.fields", null,
        textField("Time zone", ["timezone"], { hint: coming?.timezone ?? "The Pi's own", isName: true, isWide: true, help: "As in Europe/London" }),
        textField("Latitude", ["location", "latitude"], { help: "For sunrise and sunset" }),
        textField("Longitude", ["location", "longitude"], { help: "West is negative" }))),
    coming && card("Coming changes", el("ul.bullets", null,
      coming.next.map(({ at, look, sequence }) => el("li", null, `${at.slice(0, 16).replace("T", " at ")}: ${look ?? sequence}`)))),
  ];
}

/**
 * @param {string[]} days
 * @param {number} index
 */
function entryCard(days, index) {
  const path = ["schedule", index];
  const [look, sequence] = [valueAt([...path, "look"]), valueAt([...path, "sequence"])];
  const hasPlace = valueAt(["location", "latitude"]) && valueAt(["location", "longitude"]);
  const key = sequence ? "sequence" : "look";
  /** @type {[string, string][]} */
  const things = [
    ...Object.keys(forms().looks).map(name => /** @type {[string, string]} */ ([`look: ${name}`, `Look: ${name}`])),
    ...storedSequences().map(({ name }) => /** @type {[string, string]} */ ([`sequence: ${name}`, `Sequence: ${name}`])),
    ["dark", "Everything dark"],
  ];
  /** @param {string} value */
  const intent = value => {
    if (value === "dark") return { do: "darken_entry", entry: index };
    const [kind, ...name] = value.split(": ");
    return { do: "set", path: [...path, kind || key], value: name.join(": ") || null };
  };
  const remove = () => change({ do: "remove_entry", entry: index }).then(() => "The entry is removed. Undo brings it back.");
  return el("section.card.entry", { key: index }, el("h2", null, `Entry ${index + 1}`),
    el("div.fields", null,
      textField("Time", [...path, "at"], { isName: true, help: "17:30, or sunset-30m" }),
      choiceField("Show", [...path, key], things, { value: sequence || look ? `${key}: ${asText(sequence ?? look)}` : "", intent }),
      tickList("Days", [...path, "days"], DAYS, days),
      textField("Dates", [...path, "dates"], { hint: "All year", isName: true, help: "As in Dec 1 - Jan 6" }),
      textField("Fade, in seconds", [...path, "fade_time"], { hint: valueAt(["fade_time"]) ?? 2, keyboard: "decimal" }),
      Boolean(sequence) && flagField("Repeat it", [...path, "loop"], { isUsuallyOn: true })),
    !hasPlace && /sun/i.test(asText(valueAt([...path, "at"]))) && el("p.warn", null, "Give the latitude and the longitude under Time and place, below."),
    problemList(problemsUnder(path).filter(problem => problem.key.endsWith("]"))),
    el("div.buttons.small", null, actionButton("Remove entry", remove, { class: "danger" })));
}

export function startUpScreen() {
  const names = storedSequences().map(each => each.name);
  const hasSequence = Boolean(valueAt(["standalone", "play"]));
  return card("Start-up sequence",
    el("p.quiet", null, "It repeats whenever no console is heard, and starts by itself after a power cut."),
    el("div.fields", null,
      choiceField("Sequence", ["standalone", "play"], [["", "Nothing"], ...asChoices(names)], { isWide: true }),
      hasSequence && numberField("First channel", ["standalone", "first_channel"], { hint: "Automatic", help: "Leave it empty for a sequence from xLights" }),
      hasSequence && textField("Fade, in seconds", ["standalone", "fade_time"], { hint: 2, keyboard: "decimal" }),
      choiceField("A console takes over", ["takeover"], [["", "Every chain"], ["chain", "Only the chains that it sends to"]], { isWide: true })),
    editing().checked.cautions.map(text => el("p.note.warn", null, text)),
    names.length === 0 && el("p", null, "No sequence is stored yet. Add one in ", el("a", { href: "#sequences" }, "Sequences"), "."));
}
