// The page's icons, as strokes on a 24 by 24 grid.

import { el } from "./dom.js";

const STROKES = {
  lights: "M9 18h6M10 21h4M9 15c0-2-3-3-3-6a6 6 0 0 1 12 0c0 3-3 4-3 6z",
  live: "M2 12h4l3-7 5 14 3-7h5",
  sequences: "M7 4l13 8-13 8z",
  setup: "M3 7h9M18 7h3M3 17h3M12 17h9M12 7a3 3 0 1 0 6 0a3 3 0 1 0-6 0M6 17a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
  blackout: "M12 3v8M7 6.5a8 8 0 1 0 10 0",
  next: "M9 5l7 7-7 7",
  back: "M15 5l-7 7 7 7",
  close: "M6 6l12 12M18 6L6 18",
};

/** @param {keyof typeof STROKES} name */
export function icon(name) {
  return el("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": "true" }, el("path", { d: STROKES[name] }));
}
