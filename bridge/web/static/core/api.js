// Requests to the bridge. Each has a time limit, after which the bridge will not carry it out.

import { state } from "./store.js";

/** @typedef {import("./store.js").Api} Api */
/**
 * @typedef {object} RequestOptions
 * @property {unknown} [json]
 * @property {BodyInit} [body]
 * @property {Record<string, string>} [headers]
 * @property {number} [seconds] How long to wait for the answer.
 * @property {string} [token] A token to try, in place of the page's own.
 */

const USUAL_SECONDS = 5;
// A request becomes void this long before the page gives up on it.
const MARGIN_SECONDS = 1;

export class RequestError extends Error {
  /**
   * @param {number} status The HTTP status, or 0 if no answer came.
   * @param {Partial<Api["ErrorFields"]>} fields
   */
  constructor(status, fields) {
    super(fields.error ?? `The bridge answered with status ${status}.`);
    this.status = status;
    this.fields = fields;
  }
}

/**
 * The bridge's clock in its last answer, and when that came.
 * @type {{seconds: number, at: number} | null}
 */
let lastClock = null;

/** The earliest time that the bridge's clock can show now, or 0 if that is not known. */
export function bridgeClock() {
  return lastClock ? lastClock.seconds + (Date.now() - lastClock.at) / 1000 : 0;
}

/**
 * Called when the bridge refuses the token. It returns once there is a good one, or throws.
 * @type {() => Promise<void>}
 */
let getToken = () => Promise.reject(new Error("That needs the token."));

/** @param {() => Promise<void>} handler */
export function onTokenRefused(handler) {
  getToken = handler;
}

/** @param {string} token */
function authorization(token) {
  return `Bearer ${token.replace(/[^ -~]/g, "?")}`;
}

/**
 * Sends a request, and throws a RequestError unless it succeeds.
 * @param {string} method
 * @param {string} path
 * @param {RequestOptions} [options]
 * @returns {Promise<Response>}
 */
export async function send(method, path, options = {}) {
  const { json, seconds = USUAL_SECONDS, token = state.token } = options;
  const headers = { ...options.headers };
  if (token) headers.Authorization = authorization(token);
  if (lastClock && method !== "GET") headers["Void-After"] = String(bridgeClock() + seconds - MARGIN_SECONDS);
  const body = json === undefined ? options.body : JSON.stringify(json);
  const response = await fetch(path, { method, headers, body, signal: AbortSignal.timeout(seconds * 1000) })
    .catch(() => { throw noAnswer(method); });
  const clock = Number(response.headers.get("Bridge-Clock"));
  if (clock) lastClock = { seconds: clock, at: Date.now() };
  if (response.ok) return response;
  if (response.status === 401 && options.token === undefined) {
    await getToken();
    return send(method, path, options);
  }
  throw new RequestError(response.status, await response.json().catch(() => ({})));
}

/**
 * Sends a request, and returns the JSON of its answer.
 * @param {string} method
 * @param {string} path
 * @param {RequestOptions} [options]
 * @returns {Promise<any>}
 */
export async function ask(method, path, options) {
  const response = await send(method, path, options);
  return response.json().catch(() => { throw noAnswer(method); });
}

/** @param {string} method */
function noAnswer(method) {
  const outcome = method === "GET" ? "" : " If that has not happened by now, it will not happen later.";
  return new RequestError(0, { error: `The bridge did not answer.${outcome}` });
}

/**
 * Uploads a file. Only XMLHttpRequest can report the progress of that.
 * @param {string} path
 * @param {File} file
 * @param {(fraction: number, cancel: () => void) => void} onProgress
 * @param {Record<string, string>} [headers]
 * @returns {Promise<any>} The JSON of the answer.
 */
export function upload(path, file, onProgress, headers = {}) {
  const request = new XMLHttpRequest();
  const cancel = () => request.abort();
  return new Promise((resolve, reject) => {
    request.open("PUT", path);
    request.responseType = "json";
    request.setRequestHeader("Authorization", authorization(state.token));
    for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
    request.upload.onprogress = event => onProgress(event.loaded / (event.total || 1), cancel);
    request.onload = () => request.status < 300 ? resolve(request.response) : reject(new RequestError(request.status, request.response ?? {}));
    request.onerror = () => reject(new RequestError(0, { error: "The upload broke off. Check whether it arrived, and try again." }));
    request.onabort = () => reject(new Error("The upload was cancelled."));
    onProgress(0, cancel);
    request.send(file);
  });
}
