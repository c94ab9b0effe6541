// Asks the server. Addresses are relative to the page's, and so carry its token.

/**
 * @typedef {{label: string, key: string}} Link
 *   `key` is a path that the server has percent-encoded. It need not be UTF-8, so never decode it.
 * @typedef {Link & {kind: "folder" | "image" | "file"}} Entry
 * @typedef {{trail: Link[], entries: Entry[], notices: string[], lone: boolean}} Listing
 * @typedef {{width: number, height: number, frames: number, plays: boolean, bands: number}} Outline
 * @typedef {{image: Outline | null, error: string | null, original: string | null,
 *   facts: [string, string][]}} Details
 * @typedef {{frame?: number, band?: number}} Choice
 */

/**
 * @param {"list" | "details" | "thumbnail" | "image" | "png" | "original"} what
 * @param {string} key
 * @param {Choice} choice
 */
export function address(what, key, choice = {}) {
  const given = Object.entries(choice).filter(([, value]) => value !== undefined);
  return [`${what}?path=${key}`, ...given.map((pair) => pair.join("="))].join("&");
}

/**
 * Fetch an address. If the server refuses, throw an error with its reason.
 * @param {string} url
 * @param {AbortSignal} signal
 */
export async function request(url, signal) {
  const response = await fetch(url, { signal }).catch(() => {
    throw new Error("The viewer does not answer. Is vqi view still running?");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

/** @param {unknown} error */
export function reasonOf(error) {
  const text = error instanceof Error ? error.message : String(error);
  return text.replace(/^(the|it|there) /, (word) => word[0].toUpperCase() + word.slice(1));
}
