// One open file: a wrapper of the functions in vqi.h.

/** @import { Engine } from "./engine.js" */
/** @import { ErrorCode, Mode, Options } from "./vqi.js" */
import { explained, VqiError } from "./errors.js";

/** @type {ErrorCode[]} The values of `vqi_status`, from 1 on. */
const CODES = [
  "damaged",
  "unsupported",
  "missing-model",
  "too-large",
  "out-of-memory",
  "bad-argument",
];
/** @type {Mode[]} */
const MODES = ["L", "RGB", "LA", "RGBA", "1", "P", "PA", "CMYK", "I;16"];
const DEFAULT_MAX_PIXELS = 180_000_000;
const INFO_BYTES = 24;

export class Reader {
  #decoder;
  #samples;
  #input = 0;
  /** Room for a `vqi_info`, or for a chunk's name and size. */
  #record = 0;

  /**
   * @param {Engine} engine
   * @param {Uint8Array} bytes
   * @param {Options} options
   */
  constructor(engine, bytes, { preview = false, maxPixels = DEFAULT_MAX_PIXELS, samples = false }) {
    if (typeof maxPixels !== "number" || !(maxPixels >= 1)) {
      throw new VqiError("bad-argument", `maxPixels must be at least 1, not ${maxPixels}`);
    }
    this.engine = engine;
    this.#samples = Boolean(samples);
    this.#decoder = engine.spareDecoder || engine.allocate("vqi_new");
    engine.spareDecoder = 0;
    try {
      this.#record = engine.allocate("calloc", INFO_BYTES, 1);
      this.#input = engine.store(bytes);
      const file = [this.#input, bytes.length];
      // The limit is on what is decoded, so a file of any size may show its preview.
      this.header =
        preview && this.#open("vqi_open", Infinity, ...file).hasPreview
          ? this.#open("vqi_open_preview", maxPixels)
          : this.#open("vqi_open", maxPixels, ...file);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close() {
    const { engine } = this;
    if (engine.hasCrashed) return;
    engine.call("free", this.#input);
    engine.call("free", this.#record);
    engine.call("vqi_free", engine.spareDecoder);
    engine.spareDecoder = this.#decoder;
  }

  /** @param {number} frame */
  read(frame) {
    const { width, height, mode, frames } = this.header;
    if (!(Number.isInteger(frame) && frame >= 0 && frame < frames)) {
      const range = `its frames are numbered from 0 to ${frames - 1}`;
      throw new VqiError("bad-argument", `the file has no frame ${frame}: ${range}`);
    }
    const buffer = this.#decode(frame, Number(this.#samples));
    if (!this.#samples) return { width, height, data: new Uint8ClampedArray(buffer) };
    const data = mode === "I;16" ? new Uint16Array(buffer) : new Uint8Array(buffer);
    return { width, height, data };
  }

  /** @param {number} frame */
  duration(frame) {
    return this.#call("vqi_duration", frame);
  }

  /** @param {string} name */
  chunk(name) {
    this.engine.view(this.#record).set(new TextEncoder().encode(name));
    const address = this.#call("vqi_chunk", this.#record, this.#record + 4);
    return address ? this.engine.view(address, this.#recordWords()[1]).slice() : undefined;
  }

  /**
   * @param {string} name
   * @param {number} maxPixels
   * @param {number[]} values
   */
  #open(name, maxPixels, ...values) {
    this.#call("vqi_set_max_pixels", BigInt(Math.floor(Math.min(maxPixels, 2 ** 32))));
    this.#check(this.#call(name, ...values, this.#record));
    const [width, height, mode, frames, plays, hasPreview] = this.#recordWords();
    return { width, height, mode: MODES[mode], frames, plays, hasPreview: Boolean(hasPreview) };
  }

  /**
   * @param {number} frame
   * @param {number} format A `vqi_format`.
   */
  #decode(frame, format) {
    const { engine } = this;
    const size = this.#call("vqi_frame_size", format) >>> 0;
    const output = engine.allocate("calloc", size, 1);
    try {
      for (;;) {
        const status = this.#call("vqi_read", frame, format, output, size);
        const model = this.#call("vqi_missing_model");
        if (model < 0) {
          this.#check(status);
          return copyOf(engine.view(output, size));
        }
        this.#call("vqi_set_tables", model, engine.tablesOf(model));
      }
    } finally {
      if (!engine.hasCrashed) engine.call("free", output);
    }
  }

  /**
   * @param {string} name
   * @param {(number | bigint)[]} values
   */
  #call(name, ...values) {
    return this.engine.call(name, this.#decoder, ...values);
  }

  /** @param {number} status */
  #check(status) {
    if (!status) return;
    const text = this.engine.view(this.#call("vqi_message"));
    const message = new TextDecoder().decode(text.subarray(0, text.indexOf(0)));
    throw new VqiError(CODES[status - 1], message);
  }

  #recordWords() {
    return new Uint32Array(this.engine.view(this.#record, INFO_BYTES).slice().buffer);
  }
}

/** @param {Uint8Array<ArrayBuffer>} view */
function copyOf(view) {
  try {
    return view.slice().buffer;
  } catch (cause) {
    throw explained(cause, "out-of-memory", "there is not enough memory");
  }
}
