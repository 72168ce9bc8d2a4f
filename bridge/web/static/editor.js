// The set-up view: the text, the review and save, xLights' files, versions and the boot files.

import { action, get, send, tell, token } from "./api.js";
import { $, button, download, lines, list, make, put, showDiff } from "./dom.js";
import { draft, importShow, isDirty, load, loadUnlessEdited, onDraft, rebase, retype, save } from "./draft.js";
import { showForms } from "./forms.js";

const TYPING_PAUSE = 400, REBOOT_PATIENCE = 90;
const text = $("#text");
let typing = null, versionsOf;

export const openSetUp = loadUnlessEdited;

onDraft(() => {
  chooseView();
  if (draft.data) showForms();
  showText();
  showReview();
  $("#boot").hidden = $("#needs-boot").hidden = !draft.boot;
  $("#reboot").hidden = !draft.canReboot;
  $("#reboot-by-hand").hidden = draft.canReboot;
  showDiff($("#boot pre"), draft.boot?.diff ?? []);
  lines($("#boot ul"), draft.boot?.costs ?? [], "warn");
  list($("#import-chip"), ["", ...Object.keys(draft.choices.chips)], name => name, name => new Option(name || "As the show suggests", name));
  if (versionsOf !== draft.etag) showVersions().catch(() => {});
});

// Text that is not YAML has no forms.
function chooseView() {
  $("#forms").hidden = $("#as-text").checked || !draft.data;
  $("#text-view").hidden = !$("#forms").hidden;
}

function showText() {
  if (!typing && text.value !== draft.text) text.value = draft.text;
  const count = text.value.split("\n").length;
  text.rows = count + 1;
  $("#gutter").replaceChildren(...Array.from({ length: count }, (_, index) =>
    make("div", draft.problems.some(({ line }) => line === index + 1) ? "bad" : "", index + 1)));
}

function goToLine(line) {
  $("#as-text").checked = true;
  chooseView();
  const above = text.value.split("\n").slice(0, Math.max(0, line - 1)), start = above.join("\n").length + (line > 1);
  text.focus({ preventScroll: true });
  text.setSelectionRange(start, start + (text.value.slice(start).split("\n")[0].length));
  $("#gutter").children[above.length]?.scrollIntoView({ block: "center" });
}

function showReview() {
  const { problems, sheet } = draft;
  $("#review").hidden = !isDirty() && !problems.length && !draft.notes?.length;
  $("#save").disabled = $("#discard").disabled = !isDirty();
  list($("#problems"), problems, problem => JSON.stringify(problem), ({ line, key, message }) =>
    make("li", "bad", ...line ? [button(`Line ${line}`, () => goToLine(line), "link")] : [], ` ${key ? `${key}: ` : ""}${message}`));
  lines($("#summary"), draft.summary);
  showDiff($("#diff pre"), draft.diff);
  lines($("#notes"), draft.notes ?? [], "warn");
  lines($("#remarks"), sheet?.warnings ?? [], "warn");
}

async function showVersions() {
  versionsOf = draft.etag;
  const { versions } = await (await send("GET", "api/patch/versions")).json();
  const read = number => send("GET", `api/patch/versions/${number}`);
  list($("#versions ul"), versions, ({ number }) => number, ({ number }) => make("li", "row", make("span", "grow"),
    button("Restore", action(async () => retype(await (await read(number)).text()), "Check the changes, then save.")),
    button("Download", action(async () => download(`patch-${number}.yaml`, await (await read(number)).blob())))),
  (row, { number, saved_at: at, etag }) => put($("span", row),
    `${number}: ${new Date(at * 1000).toLocaleString([], { dateStyle: "short", timeStyle: "short" })}${etag === draft.etag ? ", current" : ""}`));
}

function finishTyping() {
  clearTimeout(typing);
  typing = null;
  return retype(text.value);
}

async function saveDraft() {
  if (typing) await finishTyping();
  $("#conflict").hidden = $("#moved").hidden = true;
  try {
    const { confirm_within_s: seconds, web_ports: [port] } = await save();
    if (seconds === null) return tell("Saved, and running.");
    const link = $("#moved a"), url = Object.assign(new URL(location), { port: port ?? "", hash: `token=${encodeURIComponent(token)}` });
    Object.assign(link, { href: url, hidden: port === undefined });
    $("#moved").hidden = false;
    setTimeout(() => { $("#moved").hidden = true; }, (seconds + 2) * 1000);
  } catch (error) {
    $("#conflict").hidden = error.status !== 412;
    throw error.problems ? new Error("Not saved: see the errors.") : error;
  }
}

async function reboot() {
  if (isDirty()) await saveDraft();
  const { uptime_s: before } = await get("api/status");
  await send("POST", "api/boot", undefined, { "If-Match": draft.etag });
  for (let second = 0; second < REBOOT_PATIENCE; second++) {
    tell("Rebooting. The page comes back by itself.", "warn");
    await new Promise(resolve => setTimeout(resolve, 1000));
    const status = await get("api/status").catch(() => null);
    if (!status) second = 0;
    else if (status.uptime_s < before) return load();
  }
  throw new Error("The Pi did not reboot. Its boot files may be read-only: 'journalctl -u pixelbridge-boot' says why.");
}

let showFiles = [];

async function importFiles(files) {
  showFiles = [...files];
  const controller = $("#import-controller");
  try {
    await importShow(showFiles, { chip: $("#import-chip").value, controller: controller.value });
    tell(isDirty() ? "Check the changes, then save." : "The patch is up to date with that show.");
  } catch (error) {
    controller.parentElement.hidden = !error.controllers;
    list(controller, ["", ...error.controllers ?? []], name => name, name => new Option(name || "Choose…", name));
    throw error;
  } finally {
    $("#import-files").value = "";
  }
}

text.oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(action(finishTyping), TYPING_PAUSE);
  text.rows = text.value.split("\n").length + 1;
};
$("#as-text").onchange = chooseView;
$("#save").onclick = action(saveDraft);
$("#discard").onclick = $("#take-theirs").onclick = action(async () => {
  clearTimeout(typing);
  typing = null;
  $("#conflict").hidden = true;
  await load();
});
$("#keep-mine").onclick = action(async () => {
  await rebase();
  $("#conflict").hidden = true;
  $("#diff").open = true;
}, "This is what saving would now change, theirs included.");
$("#reboot").onclick = action(reboot, "The Pi has rebooted.");
$("#download").onclick = () => download("patch.yaml", new Blob([draft.text]));
$("#import-files").onchange = action(event => importFiles(event.target.files));
$("#import-controller").onchange = action(() => importFiles(showFiles));
$("#setup").ondragover = event => event.preventDefault();
$("#setup").ondrop = action(event => {
  if (!event.dataTransfer.files.length) return null;
  event.preventDefault();
  return importFiles(event.dataTransfer.files);
});
addEventListener("beforeunload", event => isDirty() && $("#moved").hidden && event.preventDefault());
