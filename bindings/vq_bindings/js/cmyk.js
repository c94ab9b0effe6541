// Converts CMYK to sRGB by an ICC profile. Browsers cannot do that for us, since PNG has no CMYK.
// The specification is ICC.1, and the table used is the perceptual one.

/** @typedef {(value: number) => number} Curve Both numbers run from 0 to 1. */
/** @typedef {(values: number[]) => number[]} Stage */
import { signatureAt } from "./metadata.js";

const INKS = 4;
const D50 = [0.9642, 1, 0.8249];
const XYZ_TO_SRGB = [
  ...[3.1338561, -1.6168667, -0.4906146],
  ...[-0.9787684, 1.9161415, 0.033454],
  ...[0.0719453, -0.2289914, 1.4052427],
];
const PARAMETER_COUNTS = [1, 3, 4, 5, 7];
// Inks are converted exactly at every 15th value, and pixels are interpolated between those.
const [STEP, POINTS] = [15, 18];

/**
 * Returns a function from CMYK samples to RGBA, or nothing if the profile is of no use.
 * @param {Uint8Array} profile
 */
export function cmykConverter(profile) {
  try {
    const grid = sampled(stagesOf(profile));
    return (/** @type {ArrayLike<number>} */ samples) => converted(samples, grid);
  } catch (error) {
    // Browsers too show an image without its profile if that is malformed.
    if (!(error instanceof RangeError)) throw error;
  }
}

/**
 * Returns the steps from inks to linear sRGB.
 * @param {Uint8Array} profile
 * @returns {Stage[]}
 */
function stagesOf(profile) {
  const tag = new Tag(profile, "A2B0");
  const kind = tag.signature(0);
  const fits = signatureAt(profile, 16) === "CMYK" && tag.view.getUint16(8) === 0x0403;
  if (!fits || !["mft1", "mft2", "mAB "].includes(kind)) throw new RangeError("not for CMYK");
  const toXyz =
    signatureAt(profile, 20) === "Lab "
      ? labToXyz(kind === "mft2" ? 65535 / 65280 : 1)
      : (/** @type {number[]} */ values) => values.map((value) => (value * 65535) / 32768);
  const stages =
    kind === "mAB " ? tag.version4Stages() : tag.version2Stages(kind === "mft1" ? 1 : 2);
  return [...stages, toXyz, matrix(XYZ_TO_SRGB)];
}

/** Reads a table of a profile. Reading past the end throws a `RangeError`. */
class Tag {
  at = 0;

  /**
   * @param {Uint8Array} profile
   * @param {string} name
   */
  constructor(profile, name) {
    const whole = new DataView(profile.buffer);
    let entry = 132;
    for (let left = whole.getUint32(128); signatureAt(profile, entry) !== name; entry += 12) {
      if (--left <= 0 || entry > profile.length) throw new RangeError(`no ${name}`);
    }
    this.view = new DataView(profile.buffer, whole.getUint32(entry + 4));
  }

  /** @param {number} at */
  signature(at) {
    return signatureAt(new Uint8Array(this.view.buffer), this.view.byteOffset + at);
  }

  /** @param {number} depth The bytes of a number. */
  version2Stages(depth) {
    const [inputs, outputs] = [48, 50].map((at) => (depth === 1 ? 256 : this.view.getUint16(at)));
    this.at = depth === 1 ? 48 : 52;
    return [
      curves(INKS, () => tableCurve(this.#numbers(inputs, depth))),
      this.#lookUp(Array(INKS).fill(this.view.getUint8(10)), depth),
      curves(3, () => tableCurve(this.#numbers(outputs, depth))),
    ];
  }

  version4Stages() {
    const threeCurves = () => curves(3, () => this.#curve());
    const readers = [
      () => curves(INKS, () => this.#curve()),
      () => {
        const header = this.#numbers(20, 1).map((value) => Math.round(value * 255));
        return this.#lookUp(header.slice(0, INKS), header[16]);
      },
      threeCurves,
      () => matrix(this.#fixedPoint(12)),
      threeCurves,
    ];
    // The offsets are listed from the last stage to the first, and that of an absent one is 0.
    return readers.flatMap((read, index) => {
      this.at = this.view.getUint32(28 - 4 * index);
      return this.at ? [read()] : [];
    });
  }

  /** @returns {Curve} */
  #curve() {
    const start = Math.ceil(this.at / 4) * 4;
    this.at = start + 12;
    if (this.signature(start) === "para") {
      const kind = this.view.getUint16(start + 8);
      return parametricCurve(kind, this.#fixedPoint(PARAMETER_COUNTS[kind] ?? 0));
    }
    const table = this.#numbers(this.view.getUint32(start + 8), 2);
    const gamma = table.length ? (table[0] * 65535) / 256 : 1;
    return table.length > 1 ? tableCurve(table) : (value) => value ** gamma;
  }

  /**
   * @param {number[]} sides
   * @param {number} depth
   * @returns {Stage}
   */
  #lookUp(sides, depth) {
    if (sides.some((side) => side < 2)) throw new RangeError("the grid is too small");
    const values = this.#numbers(3 * sides.reduce((product, side) => product * side), depth);
    const interpolate = interpolator(values, sides);
    return (inks) => [...interpolate(inks)];
  }

  /**
   * @param {number} count
   * @param {number} depth
   */
  #numbers(count, depth) {
    const start = this.#skip(count * depth);
    return Array.from({ length: count }, (_, index) =>
      depth === 1
        ? this.view.getUint8(start + index) / 255
        : this.view.getUint16(start + 2 * index) / 65535,
    );
  }

  /** @param {number} count */
  #fixedPoint(count) {
    const start = this.#skip(4 * count);
    return Array.from({ length: count }, (_, at) => this.view.getInt32(start + 4 * at) / 65536);
  }

  /** @param {number} size */
  #skip(size) {
    this.at += size;
    if (this.at > this.view.byteLength) throw new RangeError("the table is truncated");
    return this.at - size;
  }
}

/**
 * @param {number} count
 * @param {() => Curve} read
 * @returns {Stage}
 */
function curves(count, read) {
  const all = Array.from({ length: count }, read);
  return (values) => all.map((curve, index) => curve(clamp(values[index])));
}

/**
 * @param {number[]} table
 * @returns {Curve}
 */
function tableCurve(table) {
  if (table.length < 2) throw new RangeError("the curve is too short");
  return (value) => {
    const position = value * (table.length - 1);
    const below = Math.min(Math.floor(position), table.length - 2);
    return table[below] + (position - below) * (table[below + 1] - table[below]);
  };
}

/**
 * The letters are those of the specification.
 * @param {number} kind
 * @param {number[]} parameters
 * @returns {Curve}
 */
function parametricCurve(kind, [g = 1, a = 1, b = 0, c = 0, d = 0, e = 0, f = 0]) {
  const power = (/** @type {number} */ x) => Math.max(0, a * x + b) ** g;
  return kind < 3 ? (x) => power(x) + c : (x) => (x >= d ? power(x) + e : c * x + f);
}

/**
 * @param {number[]} entries Three rows of three, and then any offsets.
 * @returns {Stage}
 */
function matrix(entries) {
  return ([x, y, z]) =>
    [0, 1, 2].map((row) => {
      const at = 3 * row;
      return entries[at] * x + entries[at + 1] * y + entries[at + 2] * z + (entries[9 + row] ?? 0);
    });
}

/**
 * @param {number} scale Version 2 puts the top of each range at 65280 in 16 bits.
 * @returns {Stage}
 */
function labToXyz(scale) {
  return ([lightness, a, b]) => {
    const y = (100 * scale * lightness + 16) / 116;
    const roots = [y + (255 * scale * a - 128) / 500, y, y - (255 * scale * b - 128) / 200];
    const cubes = roots.map((root) => (root > 6 / 29 ? root ** 3 : (108 / 841) * (root - 4 / 29)));
    return cubes.map((cube, index) => D50[index] * cube);
  };
}

/**
 * Returns a function that interpolates three values within a simplex of a grid of four axes.
 * It reuses the array of its result.
 * @param {ArrayLike<number>} grid
 * @param {number[]} sides
 */
function interpolator(grid, sides) {
  const strides = sides.map((_, axis) =>
    sides.slice(axis + 1).reduce((all, side) => all * side, 3),
  );
  const [fractions, result] = [new Float64Array(INKS), new Float64Array(3)];
  return (/** @type {ArrayLike<number>} */ inks) => {
    let corner = 0;
    for (let axis = 0; axis < INKS; axis++) {
      const position = clamp(inks[axis]) * (sides[axis] - 1);
      const below = Math.min(Math.floor(position), sides[axis] - 2);
      corner += below * strides[axis];
      fractions[axis] = position - below;
    }
    for (let band = 0; band < 3; band++) result[band] = grid[corner + band];
    for (let step = 0; step < INKS; step++) {
      let axis = 0;
      for (let other = 1; other < INKS; other++)
        if (fractions[other] > fractions[axis]) axis = other;
      const next = corner + strides[axis];
      for (let band = 0; band < 3; band++) {
        result[band] += fractions[axis] * (grid[next + band] - grid[corner + band]);
      }
      fractions[axis] = -1;
      corner = next;
    }
    return result;
  };
}

/**
 * Returns linear sRGB on the grid of inks. It is not clipped, so that it interpolates well.
 * @param {Stage[]} stages
 */
function sampled(stages) {
  const grid = new Float32Array(3 * POINTS ** INKS);
  for (let point = 0; point < POINTS ** INKS; point++) {
    const inks = [3, 2, 1, 0].map(
      (power) => ((Math.floor(point / POINTS ** power) % POINTS) * STEP) / 255,
    );
    grid.set(
      stages.reduce((values, stage) => stage(values), inks),
      3 * point,
    );
  }
  return grid;
}

/**
 * @param {ArrayLike<number>} samples
 * @param {Float32Array} grid
 */
function converted(samples, grid) {
  const interpolate = interpolator(grid, Array(INKS).fill(POINTS));
  const levels = Uint8ClampedArray.from({ length: 4096 }, (_, at) => 255 * encodeSrgb(at / 4095));
  const [inks, rgba] = [new Float64Array(INKS), new Uint8ClampedArray(samples.length).fill(255)];
  for (let at = 0; at < samples.length; at += INKS) {
    for (let ink = 0; ink < INKS; ink++) inks[ink] = samples[at + ink] / 255;
    const light = interpolate(inks);
    for (let band = 0; band < 3; band++)
      rgba[at + band] = levels[Math.round(4095 * clamp(light[band]))];
  }
  return rgba;
}

/** @param {number} light */
function encodeSrgb(light) {
  return light <= 0.0031308 ? 12.92 * light : 1.055 * light ** (1 / 2.4) - 0.055;
}

/** @param {number} value */
function clamp(value) {
  return value > 0 ? Math.min(value, 1) : 0;
}
