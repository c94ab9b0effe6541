// The WebAssembly instance that all calls share, with its memory and the models' tables.

import { load } from "./assets.js";
import { explained, VqiError } from "./errors.js";
import { code, tables } from "./manifest.js";

// WebAssembly's memory never shrinks, so an engine that has needed more than this is replaced.
const MAX_WORKING_BYTES = 64 << 20;

/** @type {Map<number, Uint8Array>} */
const fetchedTables = new Map();
const compiled = once(async () => WebAssembly.compile(await load(code)));
const fetchers = tables.map((asset, index) =>
  once(async () => fetchedTables.set(index, await load(asset))),
);
let sharedEngine = once(newEngine);

/** Interrupts a job, which starts again when a model's tables have arrived. */
class TablesNeeded {
  /** @param {number} index */
  constructor(index) {
    this.index = index;
  }
}

export class Engine {
  hasCrashed = false;
  /** A `vqi_decoder` that is not in use. It keeps its memory, which speeds up the next file. */
  spareDecoder = 0;
  #exports;
  /** @type {Map<number, number>} */
  #tableAddresses = new Map();
  #tableBytes = 0;

  /** @param {WebAssembly.Instance} instance */
  constructor(instance) {
    this.#exports = /** @type {Record<string, any>} */ (instance.exports);
  }

  get isSpent() {
    const size = this.#exports.memory.buffer.byteLength;
    return this.hasCrashed || size > this.#tableBytes + MAX_WORKING_BYTES;
  }

  /**
   * Calls a function of vqi.h or runtime.c. After a trap, nothing in the memory can be trusted.
   * @param {string} name
   * @param {(number | bigint)[]} values
   */
  call(name, ...values) {
    try {
      return Number(this.#exports[name](...values));
    } catch (cause) {
      this.hasCrashed = true;
      throw explained(cause, "crashed", "the decoder crashed");
    }
  }

  /**
   * Calls a function that allocates, and returns the address.
   * @param {"calloc" | "vqi_new"} name
   * @param {number[]} values
   */
  allocate(name, ...values) {
    const address = values.every((value) => value < 2 ** 32) && this.call(name, ...values) >>> 0;
    if (!address) throw new VqiError("out-of-memory", "there is not enough memory");
    return address;
  }

  /**
   * Returns a view of the memory, which lasts until the next call.
   * @param {number} address
   * @param {number} [size]
   * @returns {Uint8Array<ArrayBuffer>}
   */
  view(address, size) {
    return new Uint8Array(this.#exports.memory.buffer, address >>> 0, size);
  }

  /**
   * Copies bytes to a new allocation, and returns the address.
   * @param {Uint8Array} bytes
   */
  store(bytes) {
    const address = this.allocate("calloc", bytes.length, 1);
    this.view(address).set(bytes);
    return address;
  }

  /**
   * Returns the address of a model's tables.
   * @param {number} index
   */
  tablesOf(index) {
    const bytes = fetchedTables.get(index);
    if (!bytes) throw new TablesNeeded(index);
    let address = this.#tableAddresses.get(index);
    if (!address) {
      address = this.store(bytes);
      this.#tableAddresses.set(index, address);
      this.#tableBytes += bytes.length;
    }
    return address;
  }
}

/**
 * Runs a synchronous job, and runs it again whenever it has lacked a model's tables.
 * @template Result
 * @param {(engine: Engine) => Result} job
 */
export async function withEngine(job) {
  for (;;) {
    const getEngine = sharedEngine;
    const engine = await getEngine();
    let missing;
    try {
      if (!engine.hasCrashed) return job(engine);
    } catch (error) {
      if (!(error instanceof TablesNeeded)) throw error;
      missing = fetchers[error.index];
    } finally {
      if (engine.isSpent && sharedEngine === getEngine) sharedEngine = once(newEngine);
    }
    await missing?.();
  }
}

async function newEngine() {
  try {
    return new Engine(await WebAssembly.instantiate(await compiled()));
  } catch (cause) {
    throw explained(cause, "load-failed", "the decoder needs WebAssembly with SIMD");
  }
}

/**
 * Shares one promise between all callers, but forgets a failure so that the next call tries again.
 * @template Value
 * @param {() => Promise<Value>} start
 */
function once(start) {
  /** @type {Promise<Value> | undefined} */
  let promise;
  return () => {
    promise ??= start().catch((error) => {
      promise = undefined;
      throw error;
    });
    return promise;
  };
}
