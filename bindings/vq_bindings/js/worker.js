// The worker that turns .vqi files into PNG and APNG, for rendering.js.

/** @import { Frame, Info } from "./vqi.js" */
/** @import { Reply, Request } from "./rendering.js" */
import { cmykConverter } from "./cmyk.js";
import { explained, VqiError } from "./errors.js";
import { PngWriter } from "./png.js";
import { upright } from "./upright.js";
import { decode, frames, inspect } from "./vqi.js";

// More than one, so that a file that waits for its tables does not hold up the others.
const MAX_STEPS_AT_ONCE = 4;
const MAX_ANIMATION_MEGABYTES = 512;
const MS_BEFORE_FIRST_FRAME = 250;
const MS_BETWEEN_PAUSES = 50;

/** The ids of the requests that are neither finished nor cancelled. */
const wanted = new Set();
/** @type {((value?: unknown) => void)[]} */
const waiting = [];
let running = 0;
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
 * Yields after each frame of an animation, so that other files get their turn.
 * @param {ArrayBuffer | Blob} file
 * @param {(reply: Omit<Reply, "id">) => void} send
 */
async function* render(file, send) {
  const info = await inspect(file);
  const isAnimation = info.frames > 1 && (info.plays !== 1 || info.durations.some(Boolean));
  let [png, count, firstFrameDue] = [/** @type {PngWriter | undefined} */ (undefined), 0, 0];
  for await (const frame of shownFrames(file, info, isAnimation)) {
    if (png) await png.add(frame);
    png ??= new PngWriter(info, frame);
    if (!isAnimation || ++count === info.frames) return send({ info, png: png.blob() });
    if (png.size > MAX_ANIMATION_MEGABYTES << 20) {
      throw new VqiError(
        "too-large",
        `the animation needs over ${MAX_ANIMATION_MEGABYTES} MB to play`,
      );
    }
    firstFrameDue ||= performance.now() + MS_BEFORE_FIRST_FRAME;
    if (performance.now() > firstFrameDue) {
      send({ info, png: png.blob(1), isPartial: true });
      firstFrameDue = Infinity;
    }
    yield;
  }
}

/**
 * @param {ArrayBuffer | Blob} file
 * @param {Info} info
 * @param {boolean} isAnimation
 */
async function* shownFrames(file, info, isAnimation) {
  const toRgba = info.mode === "CMYK" && info.profile && cmykConverter(info.profile);
  const options = { samples: Boolean(toRgba) };
  const all = isAnimation
    ? frames(file, options)
    : [{ ...(await decode(file, options)), duration: 0 }];
  for await (const frame of all) {
    const data = toRgba ? toRgba(frame.data) : frame.data;
    yield upright(/** @type {Frame} */ ({ ...frame, data }), info.orientation);
  }
}

/**
 * Runs a step when there is room for it, which bounds the memory that many images need.
 * @template Result
 * @param {() => Promise<Result>} step
 */
async function inTurn(step) {
  if (running < MAX_STEPS_AT_ONCE) running++;
  else await new Promise((resolve) => waiting.push(resolve));
  try {
    // Messages arrive only between tasks, and a chain of settled promises never ends its task.
    if (performance.now() > lastPause + MS_BETWEEN_PAUSES) {
      await new Promise((resolve) => setTimeout(resolve));
      lastPause = performance.now();
    }
    return await step();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else running--;
  }
}
