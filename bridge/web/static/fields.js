// One labelled control for one key of the draft.

import { action } from "./api.js";
import { $, list, make, put } from "./dom.js";
import { draft, edit } from "./draft.js";

const TYPING_PAUSE = 600;

export const valueAt = path => path.reduce((value, step) => value?.[step], draft.data);
export const keyOf = path => path.map(step => Number.isInteger(step) ? `[${step}]` : `.${step}`).join("").slice(1);
export const problemsUnder = path => draft.problems.filter(({ key }) => `${key}.`.startsWith(`${keyOf(path)}.`));

// A field has a `label` and a `path`, and may have `options` ([value, text] pairs), a `hint`, a
// `type`, and its own `value` and `edits`.
export function showFields(parent, fields) {
  list(parent, fields, field => field.label, newField, showField);
}

function newField(field) {
  const control = make(field.options ? "select" : "input");
  if (!field.options) {
    Object.assign(control, { type: field.type ?? "text", autocapitalize: "off", spellcheck: false });
    if (field.numeric) control.inputMode = "numeric";
  }
  control.setAttribute("aria-label", field.label);
  const label = make("label", `field ${field.type ?? ""} ${field.wide ? "wide" : ""}`,
    make("span", "dim", field.label), control, make("small", "bad"));
  let pause;
  const commit = action(() => {
    clearTimeout(pause);
    pause = null;
    const { path, edits = value => [["set", path, value]] } = label.field;
    const value = field.type === "checkbox" ? control.checked : control.value.trim() || null;
    return edit(() => edits(value));
  });
  control.onchange = commit;
  if (control.type === "text") {
    control.oninput = () => {
      clearTimeout(pause);
      pause = setTimeout(commit, TYPING_PAUSE);
    };
  }
  label.isTyping = () => Boolean(pause);
  return label;
}

function showField(label, field) {
  label.field = field;
  const control = $("input, select", label), value = "value" in field ? field.value ?? "" : valueAt(field.path) ?? "";
  if (field.options) {
    const known = field.options.some(([each]) => each === value);
    list(control, known ? field.options : [[value, value], ...field.options], pair => pair.join(),
      ([each, text]) => new Option(text, each));
  }
  if (field.type === "checkbox") control.checked = /^(true|yes|on)$/i.test(value);
  else if (!label.isTyping() && control.value.trim() !== String(value)) control.value = value;
  control.placeholder = field.hint ?? "";
  const problems = field.quiet ? [] : problemsUnder(field.path);
  control.setAttribute("aria-invalid", problems.length > 0);
  put($("small", label), problems.map(problem => problem.message).join("\n"));
}
