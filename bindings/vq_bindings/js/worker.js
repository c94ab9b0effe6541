// The worker that turns .vqi files into PNG and APNG, for rendering.js.

/** @import { Frame, Info } from "./vqi.js" */
/** @import { Reply, Request } from "./rendering.js" */
import { explained, VqiError } from "./errors.js";
import { PngWriter } from "./png.js";
import { upright } from "./upright.js";
import { frames, inspect } from "./vqi.js";

const MAX_ANIMATION_MEGABYTES = 512;
const MS_BETWEEN_PAUSES = 50;

/** The ids of the requests that are neither finished nor cancelled. */
const wanted = new Set();
/** @type {Promise<unknown>} */
let queue = Promise.resolve();
let lastPause = 0;

addEventListener("message", async (/** @type {MessageEvent<Request>} */ { data: { id, file } }) => {
  if (!file) return wanted.delete(id);
  wanted.add(id);
  const steps = render(file, (reply) => postMessage({ id, ...reply }));
  try {
    while (!(await inTurn(() => (wanted.has(id) ? steps.next() : steps.return()))).done);
  } catch (cause) {
    const { code, message } = explained(cause, "crashed", "the image could not be shown");
    postMessage({ id, error: { code, message } });
  }
  wanted.delete(id);
});

/**
 * Runs one step at a time, which bounds the memory that many images need.
 * @template Result
 * @param {() => Promise<Result>} step
 */
function inTurn(step) {
  const result = queue.then(step);
  queue = result.then(pause, pause);
  return result;
}

/** Lets messages in. They arrive only between tasks, and a chain of promises is all one task. */
async function pause() {
  if (performance.now() < lastPause + MS_BETWEEN_PAUSES) return;
  await new Promise((resolve) => setTimeout(resolve));
  lastPause = performance.now();
}

/**
 * Yields after each frame of an animation, so that other files get their turn.
 * @param {Blob} file
 * @param {(reply: Omit<Reply, "id">) => void} send
 */
async function* render(file, send) {
  const info = await inspect(file);
  const isAnimation = info.frames > 1 && (info.plays !== 1 || info.durations.some(Boolean));
  let png;
  for await (const frame of shownFrames(file, info)) {
    if (png) await png.add(frame);
    else {
      png = new PngWriter(info, frame);
      send({ info, png: png.blob(), isPartial: isAnimation });
      if (!isAnimation) return;
    }
    if (png.size > MAX_ANIMATION_MEGABYTES << 20) {
      throw new VqiError("too-large", `the animation needs over ${MAX_ANIMATION_MEGABYTES} MB`);
    }
    yield;
  }
  if (png) send({ info, png: png.blob() });
}

/**
 * @param {Blob} file
 * @param {Info} info
 */
async function* shownFrames(file, { mode, profile, orientation }) {
  const toRgba = mode === "CMYK" && profile && (await import("./cmyk.js")).cmykConverter(profile);
  for await (const frame of frames(file, { samples: Boolean(toRgba) })) {
    const data = toRgba ? toRgba(frame.data) : frame.data;
    yield upright(/** @type {Frame} */ ({ ...frame, data }), orientation);
  }
}
