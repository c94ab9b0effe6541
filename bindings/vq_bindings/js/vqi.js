// Decodes .vqi images in browsers, workers and Node. vqi.d.ts documents these functions.

/** @import { DecodeOptions, Info, Options, Source } from "./vqi.js" */
import { withEngine } from "./engine.js";
import { explained, VqiError } from "./errors.js";
import { metadataOf } from "./metadata.js";
import { Reader } from "./reader.js";

export { VqiError };

/**
 * @param {Source} source
 * @param {DecodeOptions} [options]
 */
export async function decode(source, options) {
  const { frame = 0, ...rest } = options ?? {};
  return withReader(await bytesOf(source), rest, (reader) => reader.read(frame));
}

/**
 * @param {Source} source
 * @returns {Promise<Info>}
 */
export async function inspect(source) {
  return withReader(await bytesOf(source), { maxPixels: Infinity }, (reader) => ({
    ...reader.header,
    durations: Array.from({ length: reader.header.frames }, (_, frame) => reader.duration(frame)),
    ...metadataOf((name) => reader.chunk(name)),
  }));
}

/**
 * @param {Source} source
 * @param {Options} [options]
 */
export async function* frames(source, options) {
  const bytes = await bytesOf(source);
  /** @type {Reader | undefined} */
  let reader;
  try {
    for (let frame = 0; frame < (reader?.header.frames ?? 1); frame++) {
      yield await withEngine((engine) => {
        // Another file may have crashed the engine since the last frame.
        if (!reader || reader.engine.hasCrashed) reader = new Reader(engine, bytes, options ?? {});
        return { ...reader.read(frame), duration: reader.duration(frame) };
      });
    }
  } finally {
    reader?.close();
  }
}

/**
 * Opens, uses and closes a file without a pause, so that concurrent calls share one's memory.
 * @template Result
 * @param {Uint8Array} bytes
 * @param {Options} options
 * @param {(reader: Reader) => Result} job
 */
function withReader(bytes, options, job) {
  return withEngine((engine) => {
    const reader = new Reader(engine, bytes, options);
    try {
      return job(reader);
    } finally {
      reader.close();
    }
  });
}

/**
 * Returns a copy, since the caller may reuse its buffer while the tables are fetched.
 * @param {any} source
 */
async function bytesOf(source) {
  // Unlike `instanceof`, the tag also fits an object from another frame or context.
  const kind = Object.prototype.toString.call(source).slice("[object ".length, -1);
  try {
    if (kind === "Blob" || kind === "File") return new Uint8Array(await source.arrayBuffer());
    if (kind.endsWith("ArrayBuffer")) return new Uint8Array(source).slice();
    if (ArrayBuffer.isView(source)) {
      return new Uint8Array(source.buffer, source.byteOffset, source.byteLength).slice();
    }
  } catch (cause) {
    throw explained(cause, "bad-argument", "the file cannot be read");
  }
  const wanted = "a file's bytes in a Uint8Array, an ArrayBuffer or a Blob";
  throw new VqiError("bad-argument", `expected ${wanted}, but got ${kind}`);
}
