// The controls that every view is made of.

import { CANCELLED, act } from "./actions.js";
import { openDialog } from "./dialogs.js";
import { el } from "./dom.js";
import { isControlOff } from "./store.js";

/** @typedef {import("./dom.js").Child} Child */
/** @typedef {import("./dom.js").Props} Props */
/** @typedef {import("./store.js").Api} Api */

/**
 * A button that asks the bridge for something, and shows how that went.
 * @param {Child} label
 * @param {() => unknown} job
 * @param {Props} [props]
 */
export function actionButton(label, job, props = {}) {
  return el("button", {
    type: "button",
    key: typeof label === "string" ? label : null,
    onclick: (/** @type {Event & {currentTarget: HTMLElement}} */ event) => act(event.currentTarget, job),
    ...props,
    disabled: props.disabled || isControlOff(),
  }, label);
}

/**
 * A button that only changes what the page shows.
 * @param {Child} label
 * @param {() => unknown} onclick
 * @param {Props} [props]
 */
export function plainButton(label, onclick, props = {}) {
  return el("button", { type: "button", key: typeof label === "string" ? label : null, onclick, ...props }, label);
}

/**
 * A button that opens the device's file chooser.
 * @param {string} label
 * @param {(files: File[]) => unknown} job
 * @param {Props} props Those of the file input.
 */
export function fileButton(label, job, props) {
  /** @param {Event & {currentTarget: HTMLInputElement}} event */
  const onchange = ({ currentTarget: input }) => {
    const files = [...input.files ?? []];
    input.value = "";
    if (files.length) act(input.parentElement, () => job(files));
  };
  return el("label.button.primary", { key: label }, label, el("input.unseen", { type: "file", onchange, ...props }));
}

/**
 * A link to copy. A page on plain HTTP may not use the clipboard, so a tap selects all of it.
 * @param {string} label
 * @param {string} url
 */
export function linkField(label, url) {
  const onfocus = (/** @type {Event & {currentTarget: HTMLInputElement}} */ event) => event.currentTarget.select();
  return el("label.field", null, el("span", null, label), el("input", { value: url, readonly: true, onfocus }));
}

/** @param {Api["Label"]} label */
export function badge({ text, tone }) {
  return el("span.badge", { class: tone }, text);
}

/**
 * A titled group of controls.
 * @param {string} title
 * @param {...Child} children
 */
export function card(title, ...children) {
  return el("section.card", { key: title }, el("h2", null, title), ...children);
}

/**
 * A labelled choice.
 * @param {string} label
 * @param {[string, string][]} options Each is a value and its words.
 * @param {string} value
 * @param {(value: string) => void} choose
 */
export function choice(label, options, value, choose) {
  /** @param {Event & {currentTarget: HTMLSelectElement}} event */
  const onchange = event => choose(event.currentTarget.value);
  return el("label.field", { key: label }, el("span", null, label),
    el("select", { value, onchange, "aria-label": label }, optionList(options)));
}

/** @param {[string, string][]} options Each is a value and its words. */
export function optionList(options) {
  return options.map(([value, text]) => el("option", { key: value, value }, text));
}

/**
 * Asks for one value, and runs a job with it. The dialog stays open if the job fails.
 * @param {{title: string, label: string, verb: string, help?: string, input?: Props}} question
 * @param {(value: string) => Promise<unknown>} job
 */
export async function promptFor({ title, label, verb, help, input }, job) {
  const outcome = await openDialog(title, close => {
    /** @param {SubmitEvent & {currentTarget: HTMLFormElement}} event */
    const onsubmit = event => {
      event.preventDefault();
      const value = String(new FormData(event.currentTarget).get("value"));
      act(event.currentTarget.querySelector("[type=submit]"), async () => close({ result: await job(value) }));
    };
    return el("form.stack", { onsubmit },
      help && el("p.quiet", null, help),
      el("label.field", null, el("span", null, label),
        el("input", { name: "value", required: true, maxlength: 100, autocomplete: "off", autofocus: true, ...input })),
      el("div.buttons", null, plainButton("Cancel", () => close()), el("button.primary", { type: "submit" }, verb)));
  });
  return outcome ? outcome.result : CANCELLED;
}

/**
 * @param {number} count
 * @param {string} one
 * @param {string} [many]
 */
export function counted(count, one, many = `${one}s`) {
  return `${count} ${count === 1 ? one : many}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  return `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
}
