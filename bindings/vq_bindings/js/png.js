// Writes PNG and APNG. Browsers then apply the colour space and play the frames by themselves.

/** @import { Frame, Info, Pixels } from "./vqi.js" */
/** @typedef {Uint8Array<ArrayBuffer>} Bytes */
/** @typedef {{ left: number, top: number, width: number, height: number }} Area */
import { signatureAt } from "./metadata.js";

const SIGNATURE = Uint8Array.of(0x89, 0x50, 0x4e, 0x47, 0x0d, 0x0a, 0x1a, 0x0a);
const [GREY_ALPHA, RGBA] = [4, 6];
const GREY_MODES = ["1", "L", "LA", "I;16"];
const MAX_UINT16 = 0xffff;
// Deflate takes several times as long as decoding, so only long animations are compressed.
const MAX_UNCOMPRESSED_BYTES = 32 << 20;
// This many bytes can be summed for Adler-32 before the sums pass 31 bits.
const ADLER_RUN = 3800;
const ADLER_MODULUS = 65521;
const CRC_TABLE = Int32Array.from({ length: 256 }, (_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  return crc;
});

export class PngWriter {
  /** The bytes of all frames so far. */
  size = 0;
  #sequence = 0;
  /** @type {Blob[]} Each frame's control chunk, and then its data. */
  #frames;
  #header;
  #isGrey;
  #plays;
  #previous;

  /**
   * @param {Info} info
   * @param {Frame} first
   */
  constructor(info, first) {
    const { width, height } = first;
    const area = { left: 0, top: 0, width, height };
    // Browsers ignore a profile that does not suit the PNG's colour type.
    const space = info.profile && signatureAt(info.profile, 16);
    this.#isGrey = space === "GRAY" && GREY_MODES.includes(info.mode);
    const layout = Uint8Array.of(8, this.#isGrey ? GREY_ALPHA : RGBA, 0, 0, 0);
    const colour = colourChunks(info, this.#isGrey || space === "RGB ");
    this.#header = [SIGNATURE, chunk("IHDR", words(width, height), layout), ...colour];
    const data = chunk("IDAT", ...stored(rows(first, area, this.#isGrey)));
    this.#frames = [this.#control(area, first.duration), data];
    this.#plays = info.plays;
    this.#previous = first;
  }

  /** @param {Frame} frame */
  async add(frame) {
    const area = changedArea(this.#previous, frame);
    const raw = rows(frame, area, this.#isGrey);
    const pieces = this.size < MAX_UNCOMPRESSED_BYTES ? stored(raw) : [await deflated(raw)];
    const control = this.#control(area, frame.duration);
    const data = chunk("fdAT", words(this.#sequence++), ...pieces);
    this.#frames.push(control, data);
    this.#previous = frame;
    this.size += data.size;
  }

  /** Returns a file of the frames so far. */
  blob() {
    const count = this.#frames.length / 2;
    const animation = [chunk("acTL", words(count, this.#plays)), ...this.#frames];
    const body = count > 1 ? animation : this.#frames.slice(1);
    return new Blob([...this.#header, ...body, chunk("IEND")], { type: "image/png" });
  }

  /**
   * Returns the chunk that says which area a frame replaces, and for how long.
   * @param {Area} area
   * @param {number} duration
   */
  #control({ left, top, width, height }, duration) {
    const unit = [1, 10, 100].find((each) => duration / each <= MAX_UINT16) ?? 1000;
    const delay = (Math.min(Math.round(duration / unit), MAX_UINT16) << 16) | (1000 / unit);
    return chunk(
      "fcTL",
      words(this.#sequence++, width, height, left, top, delay),
      new Uint8Array(2),
    );
  }
}

/**
 * @param {Info} info
 * @param {boolean} profileFits
 */
function colourChunks({ profile, cicp, srgb, gamma, chromaticities }, profileFits) {
  const chunks = cicp ? [chunk("cICP", Uint8Array.from(cicp))] : [];
  if (profile && profileFits)
    return [...chunks, chunk("iCCP", text("ICC\0\0"), ...stored(profile))];
  if (srgb !== undefined) return [...chunks, chunk("sRGB", Uint8Array.of(srgb))];
  if (gamma) chunks.push(chunk("gAMA", fixedPoint([gamma])));
  if (chromaticities) chunks.push(chunk("cHRM", fixedPoint(chromaticities)));
  return chunks;
}

/**
 * Returns the bounds of the pixels that differ. APNG has no empty frame, so that is one at least.
 * @param {Pixels} previous
 * @param {Pixels} frame
 */
function changedArea(previous, { width, height, data }) {
  const [before, after] = [new Uint32Array(previous.data.buffer), new Uint32Array(data.buffer)];
  let [left, top, right, bottom] = [width, height, 0, 0];
  for (let y = 0, row = 0; y < height; y++, row += width) {
    let [start, end] = [0, width];
    while (start < width && before[row + start] === after[row + start]) start++;
    if (start === width) continue;
    while (before[row + end - 1] === after[row + end - 1]) end--;
    [left, right] = [Math.min(left, start), Math.max(right, end)];
    [top, bottom] = [Math.min(top, y), y + 1];
  }
  if (!bottom) return { left: 0, top: 0, width: 1, height: 1 };
  return { left, top, width: right - left, height: bottom - top };
}

/**
 * Returns an area's rows, each after the zero that says that it is not filtered.
 * @param {Pixels} frame
 * @param {Area} area
 * @param {boolean} isGrey
 */
function rows({ width: stride, data }, { left, top, width, height }, isGrey) {
  const length = 1 + width * (isGrey ? 2 : 4);
  const result = new Uint8Array(height * length);
  for (let y = 0; y < height; y++) {
    const from = 4 * ((top + y) * stride + left);
    const to = y * length + 1;
    if (!isGrey) result.set(data.subarray(from, from + 4 * width), to);
    for (let x = 0; isGrey && x < width; x++) {
      result[to + 2 * x] = data[from + 4 * x];
      result[to + 2 * x + 1] = data[from + 4 * x + 3];
    }
  }
  return result;
}

/**
 * Returns the pieces of a zlib stream of stored blocks.
 * @param {Uint8Array} bytes
 */
function stored(bytes) {
  const pieces = [Uint8Array.of(0x78, 0x01)];
  for (let at = 0; at < bytes.length; at += MAX_UINT16) {
    const block = /** @type {Bytes} */ (bytes.subarray(at, at + MAX_UINT16));
    const [size, isLast] = [block.length, at + MAX_UINT16 >= bytes.length];
    pieces.push(Uint8Array.of(Number(isLast), size, size >> 8, ~size, ~size >> 8), block);
  }
  return [...pieces, words(adler32(bytes))];
}

/** @param {Bytes} bytes */
async function deflated(bytes) {
  const stream = new Blob([bytes]).stream().pipeThrough(new CompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** @param {Uint8Array} bytes */
function adler32(bytes) {
  let low = 1;
  let high = 0;
  for (let at = 0; at < bytes.length; ) {
    for (const end = Math.min(at + ADLER_RUN, bytes.length); at < end; at++) {
      low = (low + bytes[at]) | 0;
      high = (high + low) | 0;
    }
    low %= ADLER_MODULUS;
    high %= ADLER_MODULUS;
  }
  return (high << 16) | low;
}

/**
 * @param {string} name
 * @param {Bytes[]} content
 */
function chunk(name, ...content) {
  const size = content.reduce((sum, piece) => sum + piece.length, 0);
  const pieces = [text(name), ...content];
  return new Blob([words(size), ...pieces, words(~pieces.reduce(updateCrc, -1))]);
}

/**
 * @param {number} crc
 * @param {Bytes} bytes
 */
function updateCrc(crc, bytes) {
  for (let at = 0; at < bytes.length; at++) crc = CRC_TABLE[(crc ^ bytes[at]) & 255] ^ (crc >>> 8);
  return crc;
}

/** @param {number[]} values */
function words(...values) {
  const view = new DataView(new ArrayBuffer(4 * values.length));
  for (const [index, value] of values.entries()) view.setUint32(4 * index, value);
  return new Uint8Array(view.buffer);
}

/** @param {number[]} values */
function fixedPoint(values) {
  return words(...values.map((value) => Math.round(value * 100_000)));
}

/** @param {string} ascii */
function text(ascii) {
  return new TextEncoder().encode(ascii);
}
