// Labelled controls for the draft's keys. Each sends an intent, and shows its own problems.

import { clearMessage, mark, tellError } from "../core/actions.js";
import { RequestError } from "../core/api.js";
import { optionList } from "../core/controls.js";
import { el, heldControls } from "../core/dom.js";
import { setState } from "../core/store.js";
import { change, problemsUnder, unsent, valueAt } from "./draft.js";

/** @typedef {import("../core/dom.js").Props} Props */
/** @typedef {import("./draft.js").Intent} Intent */
/** @typedef {import("./draft.js").Path} Path */
/** @typedef {HTMLInputElement & HTMLSelectElement} Control */
/**
 * @typedef {object} FieldOptions
 * @property {unknown} [value] In place of the one at the path.
 * @property {(value: any) => Intent} [intent] In place of setting the path.
 * @property {unknown} [hint] What applies while the field is empty.
 * @property {string} [help]
 * @property {"numeric" | "decimal"} [keyboard]
 * @property {boolean} [isWide]
 * @property {boolean} [isName] A name is sent only when it is complete.
 * @property {boolean} [hidesProblems] For a field whose problems another one shows.
 */

const TYPING_PAUSE_MS = 700;

/**
 * The handlers of a control whose value goes to the draft. The control keeps what the user gave it
 * until the bridge has answered, and for as long as the user goes on typing in it.
 * @param {(control: Control) => Promise<unknown>} commit
 * @param {boolean} sendsAtPauses
 * @returns {Props}
 */
export function committing(commit, sendsAtPauses) {
  /**
   * @param {Control} control
   * @param {boolean} isFinished
   */
  async function sendValue(control, isFinished) {
    clearTimeout(Number(control.dataset.pause));
    if (unsent.delete(control)) {
      mark(control, "pending");
      const sending = commit(control).then(() => mark(control, null), error => {
        // Typing that never arrived is kept, and is sent again before a save.
        if (error instanceof RequestError && (!error.status || error.status >= 500)) unsent.set(control, () => sendValue(control, true));
        mark(control, "failed");
        tellError(error);
      });
      lastSent.set(control, sending);
    }
    const sending = lastSent.get(control);
    await sending;
    if (isFinished && !unsent.has(control) && lastSent.get(control) === sending) heldControls.delete(control);
    setState();
  }
  /** @param {Event & {currentTarget: Control}} event */
  const finish = event => sendValue(event.currentTarget, true);
  return {
    oninput: (/** @type {Event & {currentTarget: Control}} */ { currentTarget: control }) => {
      heldControls.add(control);
      unsent.set(control, () => sendValue(control, true));
      clearMessage();
      clearTimeout(Number(control.dataset.pause));
      if (sendsAtPauses) control.dataset.pause = String(setTimeout(() => sendValue(control, false), TYPING_PAUSE_MS));
    },
    onchange: finish,
    onblur: finish,
  };
}

/** @type {WeakMap<Element, Promise<unknown>>} */
const lastSent = new WeakMap();

/**
 * @param {string} label
 * @param {Path} path
 * @param {FieldOptions} options
 * @param {(props: Props) => import("../core/dom.js").Description} control
 * @param {string} [className]
 */
function field(label, path, options, control, className) {
  const problems = options.hidesProblems ? [] : problemsUnder(path);
  const id = `note-${encodeURIComponent(`${path.join(".")}.${label}`)}`;
  const note = problems.map(problem => problem.message).join("\n") || options.help;
  return el("label.field", { key: id, class: [className, (options.isWide || problems.length) && "wide"].filter(Boolean).join(" ") },
    el("span", null, label),
    control({ "aria-label": label, "aria-invalid": String(problems.length > 0), "aria-describedby": note && id }),
    note && el("small", { id, class: problems.length ? "bad" : "quiet" }, note));
}

/**
 * @param {Path} path
 * @param {FieldOptions} options
 * @param {unknown} value
 */
function sendIntent(path, options, value) {
  return change(options.intent?.(value) ?? { do: "set", path, value: value === "" ? null : value });
}

/**
 * @param {Path} path
 * @param {FieldOptions} options
 */
function shownText(path, options) {
  return asText(("value" in options ? options.value : valueAt(path)) ?? "");
}

/**
 * A typed value as one line, whatever its shape.
 * @param {unknown} value
 * @returns {string}
 */
export function asText(value) {
  return Array.isArray(value) ? value.map(asText).join(", ") : typeof value === "object" ? JSON.stringify(value) : String(value);
}

/**
 * @param {string} label
 * @param {Path} path
 * @param {FieldOptions} [options]
 */
export function textField(label, path, options = {}) {
  return field(label, path, options, props => el("input", {
    ...props,
    ...committing(control => sendIntent(path, options, control.value.trim()), !options.isName),
    value: shownText(path, options),
    placeholder: options.hint ?? null,
    inputmode: options.keyboard,
    autocapitalize: "off", autocomplete: "off", spellcheck: "false",
  }));
}

/**
 * A field for a whole number.
 * @param {string} label
 * @param {Path} path
 * @param {FieldOptions} [options]
 */
export function numberField(label, path, options) {
  return textField(label, path, { keyboard: "numeric", ...options });
}

/**
 * A field for several values, with commas between them.
 * @param {string} label
 * @param {Path} path
 * @param {FieldOptions} [options]
 */
export function listField(label, path, options) {
  /** @param {string} text */
  const intent = text => ({ do: "set", path, value: text ? text.split(",").map(part => part.trim()).filter(Boolean) : null });
  return textField(label, path, { intent, ...options });
}

/**
 * @param {string} label
 * @param {Path} path
 * @param {[string, string][]} choices Each is a value and its words.
 * @param {FieldOptions} [options]
 */
export function choiceField(label, path, choices, options = {}) {
  const typed = shownText(path, options);
  const known = choices.find(([value]) => value === typed) ?? choices.find(([value]) => value.toLowerCase() === typed.toLowerCase());
  return field(label, path, options, props => el("select", {
    ...props,
    ...committing(control => sendIntent(path, options, control.value), false),
    value: known?.[0] ?? typed,
  }, optionList(known ? choices : [[typed, typed || "Choose…"], ...choices])));
}

/**
 * @param {string} label
 * @param {Path} path
 * @param {FieldOptions & {isUsuallyOn?: boolean}} [options] The usual value is not written.
 */
export function flagField(label, path, options = {}) {
  const isUsuallyOn = options.isUsuallyOn ?? false;
  const typed = shownText(path, options);
  /** @param {Control} control */
  const commit = ({ checked }) => sendIntent(path, options, options.intent || checked !== isUsuallyOn ? checked : null);
  return field(label, path, options, props => el("input", {
    ...props, ...committing(commit, false), type: "checkbox", checked: typed ? isOn(typed) : isUsuallyOn,
  }), "flag");
}

/** @param {unknown} typed */
export function isOn(typed) {
  return /^(true|yes|on|y|1)$/i.test(String(typed));
}

/**
 * A colour picker. It sends a colour once one has been chosen.
 * @param {string} label
 * @param {Path} path
 * @param {FieldOptions} options
 */
export function swatchField(label, path, options) {
  return field(label, path, options, props => el("input", {
    ...props, ...committing(control => sendIntent(path, options, control.value), false), type: "color", value: shownText(path, options),
  }));
}

/**
 * Boxes to tick, for a key that holds a list.
 * @param {string} legend
 * @param {Path} path
 * @param {[string, string][]} choices Each is a value and its words.
 * @param {string[]} ticked
 */
export function tickList(legend, path, choices, ticked) {
  /** @param {Control} control */
  const commit = control => {
    const boxes = control.closest("fieldset")?.querySelectorAll("input") ?? [];
    return change({ do: "set", path, value: [...boxes].filter(box => box.checked).map(box => box.value) });
  };
  return el("fieldset.wide", { key: legend }, el("legend", null, legend),
    el("div.ticks", null, choices.map(([value, text]) => el("label", { key: value },
      el("input", { ...committing(commit, false), type: "checkbox", value, checked: ticked.includes(value) }), text))),
    problemList(problemsUnder(path)));
}

/** @param {{message: string}[]} problems */
export function problemList(problems) {
  return problems.map(({ message }) => el("p.bad.wide", null, message));
}

/**
 * @param {string[]} words
 * @returns {[string, string][]}
 */
export function asChoices(words) {
  return words.map(word => [word, word]);
}
