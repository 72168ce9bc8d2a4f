// Saves a file that needs the token, under the name that the bridge gives it.

import { send } from "../core/api.js";
import { download } from "../core/dom.js";

// The bridge ends a transfer that takes longer than ten minutes.
export const TRANSFER_SECONDS = 660;

/** @param {string} path */
export async function saveFrom(path) {
  const response = await send("GET", path, { seconds: TRANSFER_SECONDS });
  const [, name = "pixelbridge"] = /filename="(.*)"/.exec(response.headers.get("Content-Disposition") ?? "") ?? [];
  const content = await response.blob().catch(() => { throw new Error("The download broke off, and was not kept. Try again."); });
  download(name, content);
  return `${name} is in your downloads.`;
}
