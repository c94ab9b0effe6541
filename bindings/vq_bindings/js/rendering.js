// Has a worker turn .vqi files into files that browsers show. The worker starts on first use.

/** @import { ErrorCode, Info } from "./vqi.js" */
import { VqiError } from "./errors.js";

/**
 * @typedef {object} Request
 * @property {number} id
 * @property {Blob} [file] Without it, the earlier request of that id is cancelled.
 */

/**
 * @typedef {object} Reply
 * @property {number} id
 * @property {Info} info
 * @property {Blob} png
 * @property {boolean} [isPartial] Whether this is only the first frame, and the rest will follow.
 * @property {{ code: ErrorCode, message: string }} [error] In place of the others.
 */

/** @type {Map<number, { receive: (reply: Reply) => void, fail: (error: unknown) => void }>} */
const requests = new Map();
/** @type {Worker | undefined} */
let worker;
let nextId = 0;

/**
 * Calls `show` with an upright PNG or APNG. An animation calls it first with its first frame.
 * @param {Blob} file
 * @param {(png: Blob, info: Info) => void} show
 * @param {AbortSignal} [signal]
 */
export async function render(file, show, signal) {
  signal?.throwIfAborted();
  const id = nextId++;
  const finished = new Promise((resolve, fail) => {
    const receive = (/** @type {Reply} */ { png, info, isPartial, error }) => {
      if (error) return fail(new VqiError(error.code, error.message));
      show(png, info);
      if (!isPartial) resolve(undefined);
    };
    requests.set(id, { receive, fail });
  });
  signal?.addEventListener("abort", () => {
    requests.get(id)?.fail(signal.reason);
    worker?.postMessage({ id });
  });
  try {
    worker ??= startWorker();
    worker.postMessage({ id, file });
    await finished;
  } finally {
    requests.delete(id);
  }
}

function startWorker() {
  const started = newWorker();
  started.onmessage = ({ data }) => requests.get(data.id)?.receive(data);
  started.onerror = (event) => {
    started.terminate();
    worker = undefined;
    const why = event.message || "a file of the decoder is missing, or the page forbids workers";
    const error = new VqiError("load-failed", `the decoder's worker failed: ${why}`);
    for (const { fail } of requests.values()) fail(error);
  };
  return started;
}

function newWorker() {
  const own = new URL(import.meta.url);
  if (own.origin === location.origin || !own.protocol.startsWith("http")) {
    // Bundlers find a worker that is started in just this way.
    return new Worker(new URL("./worker.js", import.meta.url), { type: "module" });
  }
  // A worker must have the page's origin, but it may import from another.
  const code = `import ${JSON.stringify(new URL("worker.js", own))};`;
  const url = URL.createObjectURL(new Blob([code], { type: "text/javascript" }));
  return new Worker(url, { type: "module" });
}
