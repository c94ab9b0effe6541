// Loads thumbnails a few at a time, so that the full view never waits for a free connection.

import { address, request } from "./api.js";

const AT_ONCE = 4;

/** @type {Set<() => void>} */
const waiting = new Set();
let running = 0;

function startNext() {
  for (const start of waiting) {
    if (running >= AT_ONCE) return;
    waiting.delete(start);
    start();
  }
}

/**
 * Fetch a thumbnail when its turn comes. One that is aborted before then costs nothing.
 * @param {string} key
 * @param {AbortSignal} signal
 * @returns {Promise<Blob>}
 */
export function fetchThumbnail(key, signal) {
  return new Promise((resolve, reject) => {
    const start = () => {
      running += 1;
      request(address("thumbnail", key), signal)
        .then((response) => response.blob())
        .then(resolve, reject)
        .finally(() => {
          running -= 1;
          startNext();
        });
    };
    signal.addEventListener("abort", () => waiting.delete(start) && reject(signal.reason));
    waiting.add(start);
    startNext();
  });
}
