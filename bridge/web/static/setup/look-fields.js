// The fields of a look, wherever the patch has one.

import { choiceField, numberField, problemList, swatchField, textField } from "./fields.js";
import { problemsUnder } from "./draft.js";

/** @typedef {import("../core/store.js").Api} Api */
/** @typedef {import("./draft.js").Intent} Intent */
/** @typedef {import("./draft.js").Path} Path */

/** @type {Api["LookForm"]} */
export const NO_LOOK = { kind: "none", kelvin: "", colour: "", swatch: null, level: "", levels: "" };

/**
 * @param {string} label
 * @param {Path} path
 * @param {Api["LookForm"]} look
 * @param {string | null} nothing The words for having no look, or null if there must be one.
 * @param {(changes: Record<string, string>) => Intent} [intentFor]
 */
export function lookFields(label, path, look, nothing, intentFor = changes => ({ do: "set_look", path, changes })) {
  /** @param {keyof Api["LookForm"]} key */
  const of = key => ({
    value: look[key], hidesProblems: true, intent: (/** @type {string} */ text) => intentFor({ [key]: text }),
  });
  /** @type {[string, string][]} */
  const kinds = [["off", "Dark"], ["white", "A white"], ["colour", "A colour"], ["levels", "Channel levels"]];
  return [
    choiceField(label, path, nothing ? [["none", nothing], ...kinds] : kinds, { ...of("kind"), isWide: true }),
    look.kind === "white" && numberField("White, in kelvin", path, of("kelvin")),
    look.kind === "colour" && textField("Colour", path, { ...of("colour"), hint: "red, or #ff8000" }),
    look.kind === "colour" && swatchField("Pick a colour", path, { ...of("colour"), value: look.swatch ?? "#000000" }),
    ["white", "colour"].includes(look.kind) && textField("Level", path, { ...of("level"), hint: "100%" }),
    look.kind === "levels" && textField("Levels", path, { ...of("levels"), hint: "255, 128, 0", isWide: true }),
    problemList(problemsUnder(path)),
  ];
}
