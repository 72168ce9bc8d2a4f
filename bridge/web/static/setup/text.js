// The patch as text, with each error at its line.

import { card, plainButton } from "../core/controls.js";
import { download, el } from "../core/dom.js";
import { setState } from "../core/store.js";
import { editing, replaceText } from "./draft.js";
import { committing } from "./fields.js";

/** @type {number | null} */
let wantedLine = null;

/** @param {number} line */
export function goToLine(line) {
  wantedLine = line;
  location.hash = "setup/text";
  setState();
}

export function textScreen() {
  const { text, problems } = editing().checked;
  const typed = document.querySelector("textarea")?.value ?? "";
  const lineCount = Math.max(text.split("\n").length, typed.split("\n").length);
  const badLines = new Set(problems.map(problem => problem.line));
  return card("Edit as text",
    el("div.text-editor", null,
      el("div", { id: "gutter", "aria-hidden": "true" },
        Array.from({ length: lineCount }, (_, index) => el("div", { class: badLines.has(index + 1) && "bad" }, index + 1))),
      el("textarea", {
        ...committing(control => replaceText(control.value), true),
        value: text, rows: lineCount + 1, drawn: selectWantedLine, "aria-label": "The patch's text",
        wrap: "off", spellcheck: "false", autocapitalize: "off", autocorrect: "off",
      })),
    problems.map(({ line, message }) => el("p.note.bad", null, line > 0 && `Line ${line}: `, message)),
    plainButton("Download this text", () => download("patch.yaml", new Blob([text]))));
}

/** @param {HTMLTextAreaElement} area */
function selectWantedLine(area) {
  if (wantedLine === null) return;
  const lines = area.value.split("\n");
  const index = Math.min(wantedLine, lines.length) - 1;
  const start = lines.slice(0, index).reduce((sum, line) => sum + line.length + 1, 0);
  wantedLine = null;
  // This waits until the change of screen has moved the focus and the scroll.
  setTimeout(() => {
    area.focus({ preventScroll: true });
    area.setSelectionRange(start, start + lines[index].length);
    document.getElementById("gutter")?.children[index]?.scrollIntoView({ block: "center" });
  });
}
