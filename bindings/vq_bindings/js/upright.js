// Turns and mirrors pixels as EXIF's orientation says.

/** @import { Frame } from "./vqi.js" */

/**
 * @param {Frame} frame
 * @param {number} orientation
 * @returns {Frame}
 */
export function upright(frame, orientation) {
  if (orientation === 1) return frame;
  const isTransposed = orientation > 4;
  const [width, height] = isTransposed ? [frame.height, frame.width] : [frame.width, frame.height];
  const alongRow = [2, 3, 7, 8].includes(orientation) ? -1 : 1;
  const alongColumn = [3, 4, 6, 7].includes(orientation) ? -frame.width : frame.width;
  const start =
    Math.max(0, -alongRow * (frame.width - 1)) + Math.max(0, -alongColumn * (frame.height - 1));
  const [across, down] = isTransposed ? [alongColumn, alongRow] : [alongRow, alongColumn];
  const source = new Uint32Array(frame.data.buffer);
  const target = new Uint32Array(source.length);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) target[y * width + x] = source[start + y * down + x * across];
  }
  return { ...frame, width, height, data: new Uint8ClampedArray(target.buffer) };
}
