// Reads the chunks that say how to show an image. A malformed one counts as absent.

const ORIENTATION_TAG = 0x0112;
const ENTRY_BYTES = 12;
const LONG = 4;

/** @param {(name: string) => Uint8Array | undefined} chunk Returns a chunk's content. */
export function metadataOf(chunk) {
  /** @type {(name: string, size: number) => Uint8Array | undefined} */
  const sized = (name, size) => [chunk(name)].find((bytes) => bytes?.length === size);
  const exif = chunk("exif");
  return {
    orientation: exif ? orientationOf(exif) : 1,
    profile: chunk("iccp"),
    exif,
    xmp: chunk("xmp "),
    palette: chunk("PLTE"),
    gamma: doubles(sized("gama", 8))?.[0],
    chromaticities: doubles(sized("chrm", 64)),
    srgb: sized("srgb", 1)?.[0],
    cicp: sized("cicp", 4),
  };
}

/**
 * Returns bytes as text, for the signatures of binary formats.
 * @param {Uint8Array} bytes
 * @param {number} start
 */
export function signatureAt(bytes, start, length = 4) {
  return String.fromCharCode(...bytes.subarray(start, start + length));
}

/** @param {Uint8Array | undefined} bytes */
function doubles(bytes) {
  return bytes && [...new Float64Array(bytes.buffer)];
}

/** @param {Uint8Array} exif */
function orientationOf(exif) {
  const start = signatureAt(exif, 0, 6) === "Exif\0\0" ? 6 : 0;
  const tiff = new DataView(exif.buffer, start);
  const order = signatureAt(exif, start, 2);
  const isLittle = order === "II";
  if (tiff.byteLength < 8 || !(isLittle || order === "MM")) return 1;
  const directory = tiff.getUint32(4, isLittle);
  const room = Math.floor((tiff.byteLength - directory - 2) / ENTRY_BYTES);
  const count = room > 0 ? Math.min(room, tiff.getUint16(directory, isLittle)) : 0;
  for (let index = 0; index < count; index++) {
    const entry = directory + 2 + index * ENTRY_BYTES;
    if (tiff.getUint16(entry, isLittle) !== ORIENTATION_TAG) continue;
    const isLong = tiff.getUint16(entry + 2, isLittle) === LONG;
    const value = tiff[isLong ? "getUint32" : "getUint16"](entry + 8, isLittle);
    return value >= 1 && value <= 8 ? value : 1;
  }
  return 1;
}
