// The cards for checking the Pi, and for the support file.

import { ask } from "../core/api.js";
import { actionButton, badge, card, counted } from "../core/controls.js";
import { el } from "../core/dom.js";
import { setState } from "../core/store.js";
import { saveFrom } from "./downloads.js";

/** @typedef {import("../core/store.js").Api} Api */

const DOCTOR_SECONDS = 70;

/** @type {Api["DoctorReport"] | null} */
let report = null;

export function doctorCard() {
  return card("Check the Pi",
    el("p.quiet", null, "This checks the outputs, the ports, the network and the power against the saved patch. The lights stay as they are."),
    actionButton("Run the doctor", runDoctor),
    el("div.stack", { id: "doctor-report", role: "status" }, report && [
      el("p", { class: report.fault_count ? "bad" : "good" }, report.fault_count ? `${counted(report.fault_count, "fault")} found.` : "No faults found."),
      el("p.quiet", null, `Board: ${report.board}`),
      el("ul.rows", null, report.findings.map(findingRow)),
      report.notes.map(text => el("p.note.warn", null, text)),
    ]));
}

export function supportCard() {
  return card("Support file",
    el("p.quiet", null, "A zip to send with a fault report. It has the versions, the patch, the status and the log. Tokens, passwords and the patch's comments are taken out."),
    actionButton("Download the support file", () => saveFrom("api/support")));
}

async function runDoctor() {
  report = null;
  setState();
  report = await ask("POST", "api/doctor", { seconds: DOCTOR_SECONDS });
  setState();
}

/** @param {Api["DoctorFinding"]} finding */
function findingRow({ subject, faults }) {
  return el("li.stack.sequence", null,
    el("div.title-row", null, el("span.name", null, subject), badge(faults.length ? { text: "Fault", tone: "bad" } : { text: "OK", tone: "good" })),
    faults.map(({ problem, fix }) => el("div", null, el("p", null, problem), el("p.quiet", null, `Fix: ${fix}`))));
}
