// Converts CMYK to sRGB by an ICC profile. Browsers cannot do that for us, since PNG has no CMYK.
// The specification is ICC.1, and the table used is the perceptual one.

/** @typedef {(value: number) => number} Curve Both numbers run from 0 to 1. */
/** @typedef {(values: Float64Array) => void} Stage It works in place. */
import { signatureAt } from "./metadata.js";

const INKS = 4;
const PARAMETER_COUNTS = [1, 3, 4, 5, 7];
// From XYZ, as fractions of the white of D50, to linear sRGB.
const TO_SRGB = [
  3.02167, -1.61687, -0.4048, -0.94373, 1.91614, 0.02759, 0.06937, -0.22899, 1.15962,
];

/**
 * Returns a function from CMYK samples to RGBA, or nothing if the profile is of no use.
 * @param {Uint8Array} profile
 */
export function cmykConverter(profile) {
  try {
    const stages = [...new Table(profile).stages(), matrix(TO_SRGB)];
    return (/** @type {ArrayLike<number>} */ samples) => converted(samples, stages);
  } catch (error) {
    // Browsers too show an image without its profile if that is malformed.
    if (!(error instanceof RangeError)) throw error;
  }
}

/**
 * @param {ArrayLike<number>} samples
 * @param {Stage[]} stages
 */
function converted(samples, stages) {
  const levels = Uint8ClampedArray.from({ length: 4096 }, (_, at) => 255 * encodeSrgb(at / 4095));
  const [values, rgba] = [new Float64Array(INKS), new Uint8ClampedArray(samples.length).fill(255)];
  for (let at = 0; at < samples.length; at += INKS) {
    for (let ink = 0; ink < INKS; ink++) values[ink] = samples[at + ink] / 255;
    for (const stage of stages) stage(values);
    for (let i = 0; i < 3; i++) rgba[at + i] = levels[Math.round(4095 * clamp(values[i]))];
  }
  return rgba;
}

/** Reads a profile's table from inks to Lab. Anything malformed throws a `RangeError`. */
class Table {
  #at = 0;

  /** @param {Uint8Array} profile */
  constructor(profile) {
    const whole = new DataView(profile.buffer);
    const end = Math.min(132 + 12 * whole.getUint32(128), profile.length);
    let entry = 132;
    while (entry < end && signatureAt(profile, entry) !== "A2B0") entry += 12;
    if (entry >= end || signatureAt(profile, 16, 8) !== "CMYKLab ") throw new RangeError();
    this.bytes = profile.subarray(whole.getUint32(entry + 4));
    this.view = new DataView(profile.buffer, this.bytes.byteOffset);
  }

  /** Returns the steps from inks to XYZ. */
  stages() {
    const kind = signatureAt(this.bytes, 0);
    if (kind === "mAB ") return [...this.#version4(), labToXyz(1)];
    if (kind === "mft1") return [...this.#version2(1), labToXyz(1)];
    if (kind === "mft2") return [...this.#version2(2), labToXyz(65535 / 65280)];
    throw new RangeError();
  }

  /** @param {number} depth The bytes of a number. */
  #version2(depth) {
    const [inputs, outputs] = [48, 50].map((at) => (depth === 1 ? 256 : this.view.getUint16(at)));
    this.#at = depth === 1 ? 48 : 52;
    return [
      curves(INKS, () => tableCurve(this.#numbers(inputs, depth))),
      this.#grid(Array(INKS).fill(this.bytes[10]), depth),
      curves(3, () => tableCurve(this.#numbers(outputs, depth))),
    ];
  }

  #version4() {
    const readers = [
      () => curves(INKS, () => this.#curve()),
      () => {
        const header = this.bytes.subarray(this.#at, this.#at + 20);
        this.#at += 20;
        return this.#grid([...header.subarray(0, INKS)], header[16]);
      },
      () => curves(3, () => this.#curve()),
      () => matrix(this.#numbers(12, 4)),
      () => curves(3, () => this.#curve()),
    ];
    // The offsets are listed from the last stage to the first, and that of an absent one is 0.
    return readers.flatMap((read, index) => {
      this.#at = this.view.getUint32(28 - 4 * index);
      return this.#at ? [read()] : [];
    });
  }

  /** @returns {Curve} */
  #curve() {
    const start = Math.ceil(this.#at / 4) * 4;
    this.#at = start + 12;
    if (signatureAt(this.bytes, start) === "para") {
      const kind = this.view.getUint16(start + 8);
      // The letters are those of the specification.
      const [g, a = 1, b = 0, c = 0, d = 0, e = 0, f = 0] = this.#numbers(
        PARAMETER_COUNTS[kind],
        4,
      );
      const power = (/** @type {number} */ x) => Math.max(0, a * x + b) ** g;
      return kind < 3 ? (x) => power(x) + c : (x) => (x >= d ? power(x) + e : c * x + f);
    }
    const table = this.#numbers(this.view.getUint32(start + 8), 2);
    if (table.length === 1) return (x) => x ** ((table[0] * 65535) / 256);
    return tableCurve(table.length ? table : [0, 1]);
  }

  /**
   * @param {number[]} sides
   * @param {number} depth
   */
  #grid(sides, depth) {
    if (sides.some((side) => side < 2)) throw new RangeError();
    return interpolator(
      this.#numbers(
        sides.reduce((all, side) => all * side, 3),
        depth,
      ),
      sides,
    );
  }

  /**
   * Reads fractions of one or two bytes, or fixed-point numbers of four.
   * @param {number} count
   * @param {number} depth
   */
  #numbers(count, depth) {
    const { view } = this;
    const start = this.#at;
    this.#at += count * depth;
    if (!(depth && this.#at <= view.byteLength)) throw new RangeError();
    return Array.from({ length: count }, (_, index) => {
      const at = start + depth * index;
      if (depth === 4) return view.getInt32(at) / 65536;
      return depth === 1 ? view.getUint8(at) / 255 : view.getUint16(at) / 65535;
    });
  }
}

/** @type {(count: number, read: () => Curve) => Stage} */
function curves(count, read) {
  const all = Array.from({ length: count }, read);
  return (values) => {
    for (let i = 0; i < count; i++) values[i] = all[i](clamp(values[i]));
  };
}

/** @type {(table: number[]) => Curve} */
function tableCurve(table) {
  if (table.length < 2) throw new RangeError();
  return (value) => {
    const position = value * (table.length - 1);
    const below = Math.min(Math.floor(position), table.length - 2);
    return table[below] + (position - below) * (table[below + 1] - table[below]);
  };
}

/**
 * Interpolates three values within a simplex of a grid of four axes.
 * @type {(grid: number[], sides: number[]) => Stage}
 */
function interpolator(grid, sides) {
  const strides = sides.map((_, axis) => sides.slice(axis + 1).reduce((a, b) => a * b, 3));
  const fractions = new Float64Array(INKS);
  return (values) => {
    let corner = 0;
    for (let axis = 0; axis < INKS; axis++) {
      const position = clamp(values[axis]) * (sides[axis] - 1);
      const below = Math.min(Math.floor(position), sides[axis] - 2);
      corner += below * strides[axis];
      fractions[axis] = position - below;
    }
    for (let i = 0; i < 3; i++) values[i] = grid[corner + i];
    for (let step = 0; step < INKS; step++) {
      let axis = 0;
      for (let i = 1; i < INKS; i++) if (fractions[i] > fractions[axis]) axis = i;
      const next = corner + strides[axis];
      for (let i = 0; i < 3; i++)
        values[i] += fractions[axis] * (grid[next + i] - grid[corner + i]);
      fractions[axis] = -1;
      corner = next;
    }
  };
}

/**
 * The entries are three rows of three, and then any offsets.
 * @type {(entries: number[]) => Stage}
 */
function matrix(entries) {
  const m = Float64Array.from([...entries, 0, 0, 0]);
  return (values) => {
    const [x, y, z] = [values[0], values[1], values[2]];
    for (let i = 0; i < 3; i++)
      values[i] = m[3 * i] * x + m[3 * i + 1] * y + m[3 * i + 2] * z + m[9 + i];
  };
}

/**
 * `scale` is for version 2, which puts the top of each range at 65280 in 16 bits.
 * @type {(scale: number) => Stage}
 */
function labToXyz(scale) {
  const cube = (/** @type {number} */ x) => (x > 6 / 29 ? x * x * x : (108 / 841) * (x - 4 / 29));
  return (values) => {
    const y = (100 * scale * values[0] + 16) / 116;
    values[0] = cube(y + (255 * scale * values[1] - 128) / 500);
    values[1] = cube(y);
    values[2] = cube(y - (255 * scale * values[2] - 128) / 200);
  };
}

/** @param {number} light */
function encodeSrgb(light) {
  return light <= 0.0031308 ? 12.92 * light : 1.055 * light ** (1 / 2.4) - 0.055;
}

/** @param {number} value */
function clamp(value) {
  return value > 0 ? Math.min(value, 1) : 0;
}
