// The fields of a chain's pixels: one card, or one for each of its segments.

import { actionButton, card, promptFor } from "../core/controls.js";
import { el } from "../core/dom.js";
import { change, editing, valueAt } from "./draft.js";
import { asChoices, asText, choiceField, flagField, isOn, listField, numberField, textField } from "./fields.js";

/** @typedef {import("../core/store.js").Api} Api */
/** @typedef {import("./draft.js").Path} Path */

/** @type {Record<string, string>} */
const INPUTS = {
  rgb: "RGB", rgbw: "RGBW", rgb16: "RGB, 16-bit", wwa: "Cool, warm, amber", cct: "Level, temperature", dimmer: "One level",
};

/**
 * What a segment takes from its chain for a key that it does not set.
 * @param {Path} path A chain's or a segment's.
 * @param {string} key
 */
function inherited(path, key) {
  const value = path.length > 2 ? valueAt([...path.slice(0, 2), key]) : undefined;
  return value === undefined ? undefined : asText(value);
}

/**
 * @param {Api["ChainForm"]} chain
 * @param {number} index
 */
export function segmentCards({ segments }, index) {
  const addSegment = actionButton("Add a segment", () => change({ do: "add_segment", chain: index }));
  if (!Array.isArray(valueAt(["chains", index, "segments"]))) {
    return card("Pixels", placeFields(["chains", index], segments[0]), el("div.buttons", null, splitButton(index, 0), addSegment));
  }
  return [
    segments.map((segment, number) => segmentCard(segment, index, number, segments.length)),
    el("div.buttons", { key: "add" }, addSegment),
  ].flat();
}

/**
 * @param {Api["SegmentForm"]} segment
 * @param {number} chain
 * @param {number} number
 * @param {number} count How many segments the chain has.
 */
function segmentCard(segment, chain, number, count) {
  const path = ["chains", chain, "segments", number];
  /** @param {number} to */
  const move = to => change({ do: "move", chain, segment: number, to });
  const remove = () => change({ do: "remove", chain, segment: number }).then(() => `${segment.name} is removed. Undo brings it back.`);
  return el("section.card.segment", { key: number }, el("h2", null, `Segment ${number + 1}`),
    el("div.fields", null, textField("Segment name", [...path, "name"], { hint: segment.name, isName: true, isWide: true })),
    placeFields(path, segment),
    el("details", null, el("summary", null, "Its own colour and other settings"),
      el("div.fields", null, colourFields(chain, path), moreFields(path))),
    el("div.buttons.small", null,
      splitButton(chain, number),
      actionButton("Earlier", () => move(number - 1), { disabled: number === 0 }),
      actionButton("Later", () => move(number + 1), { disabled: number === count - 1 }),
      actionButton("Remove segment", remove, { disabled: count === 1, class: "danger" })));
}

/**
 * @param {number} chain
 * @param {number} segment
 */
function splitButton(chain, segment) {
  return actionButton("Split", () => promptFor({
    title: "Split in two", label: "Pixels in the first part", verb: "Split", help: "Every LED keeps its channels.",
    input: { type: "number", min: 1, inputmode: "numeric" },
  }, after => change({ do: "split", chain, segment, after: Number(after) })));
}

/**
 * @param {Path} path
 * @param {Api["SegmentForm"] | undefined} segment
 */
function placeFields(path, segment) {
  return [
    el("div.fields", { key: "place" },
      numberField("Pixels", [...path, "pixels"], { hint: inherited(path, "pixels") }),
      numberField("Dark LEDs first", [...path, "skip"], { hint: inherited(path, "skip") ?? 0 }),
      numberField("Universe", [...path, "universe"], { hint: segment?.universe === null ? null : `${segment?.universe}, follows on` }),
      numberField("Channel", [...path, "channel"], { hint: segment?.channel }),
      numberField("Zigzag every", [...path, "zigzag"], { hint: inherited(path, "zigzag") ?? "No zigzag" }),
      flagField("Runs backwards", [...path, "reverse"], { isUsuallyOn: isOn(inherited(path, "reverse")) })),
    el("p.quiet.addresses", { key: "addresses" }, segment?.addresses),
  ];
}

/**
 * @param {number} chain
 * @param {Path} path
 */
export function colourFields(chain, path) {
  const chip = editing().checked.choices.chips[asText(valueAt(["chains", chain, "chip"])).toLowerCase()];
  const usualInput = INPUTS[inherited(path, "input") ?? chip?.kind] ?? "The chip's";
  return [
    choiceField("Colour order", [...path, "order"],
      [["", `${inherited(path, "order") ?? chip?.order ?? "The chip's"}, as usual`], ...asChoices(chip?.orders ?? [])]),
    choiceField("Channels", [...path, "input"], [["", `${usualInput}, as usual`], ...Object.entries(INPUTS)]),
    textField("Brightness", [...path, "brightness"], { hint: inherited(path, "brightness") ?? "100%" }),
    textField("Gamma", [...path, "gamma"], { hint: inherited(path, "gamma") ?? 1, keyboard: "decimal" }),
  ];
}

/** @param {Path} path */
export function moreFields(path) {
  return [
    numberField("LEDs in a group", [...path, "group"], { hint: inherited(path, "group") ?? 1 }),
    numberField("Columns in the picture", [...path, "columns"], { hint: inherited(path, "columns") }),
    numberField("Channels in a universe", [...path, "universe_size"], { hint: inherited(path, "universe_size") ?? "Whole pixels" }),
    numberField("First DDP channel", [...path, "ddp_channel"], { hint: inherited(path, "ddp_channel") ?? "Follows on" }),
    listField("Colour balance", [...path, "balance"], { hint: inherited(path, "balance") ?? "100%, 100%, 100%" }),
    listField("Warmest, coolest white", [...path, "cct_range"], { hint: inherited(path, "cct_range") ?? "The chip's" }),
    numberField("White for one level, in kelvin", [...path, "kelvin"], { hint: inherited(path, "kelvin") }),
    choiceField("White mixing", [...path, "cct_mode"], [["", "As usual"], ["brightest", "Brightest"], ["constant", "Constant level"]]),
  ];
}
