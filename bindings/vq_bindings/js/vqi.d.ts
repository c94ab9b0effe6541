/** The whole of a `.vqi` file. Node's `Buffer` is a view, and a `File` is a `Blob`. */
export type Source = ArrayBufferLike | ArrayBufferView | Blob;

/** The bands of a pixel, under Pillow's names. */
export type Mode = "L" | "RGB" | "LA" | "RGBA" | "1" | "P" | "PA" | "CMYK" | "I;16";

export interface Options {
  /** Decode the small copy that a large file holds. A file without one gives its own pixels. */
  preview?: boolean;
  /** Refuse a frame that has more pixels. The default is 180 million. */
  maxPixels?: number;
  /** Give the samples of the file's own mode, in place of RGBA. */
  samples?: boolean;
}

export interface DecodeOptions extends Options {
  /** The frame to decode, counted from 0. */
  frame?: number;
}

/** A `Uint8ClampedArray` that `new ImageData` takes, in any version of TypeScript. */
export type Rgba = ReturnType<Uint8ClampedArray["slice"]>;
/** A `Uint16Array` in mode I;16, and otherwise a byte for each band of each pixel. */
export type Samples = Uint8Array | Uint16Array;

/** Pixels from left to right and from top to bottom. Alpha is not premultiplied. */
export interface Pixels<Data = Rgba> {
  width: number;
  height: number;
  data: Data;
}

export interface Frame<Data = Rgba> extends Pixels<Data> {
  /** For how many milliseconds the frame is shown. */
  duration: number;
}

export interface Info {
  /** The size as it is stored, before the orientation is applied. */
  width: number;
  height: number;
  mode: Mode;
  frames: number;
  /** Each frame's time in milliseconds. All are 0 unless the file is an animation. */
  durations: number[];
  /** How often an animation plays, where 0 is for ever. */
  plays: number;
  hasPreview: boolean;
  /** EXIF's orientation, from 1 to 8, where 1 is upright. */
  orientation: number;
  /** The ICC profile. */
  profile?: Uint8Array;
  exif?: Uint8Array;
  xmp?: Uint8Array;
  /** The red, green and blue of each index, in modes P and PA. */
  palette?: Uint8Array;
  /** PNG's gamma, such as 0.45455. */
  gamma?: number;
  /** The x and y of white, red, green and blue. */
  chromaticities?: number[];
  /** PNG's rendering intent, if the file says that its pixels are sRGB. */
  srgb?: number;
  /** The four bytes of PNG's `cICP`. */
  cicp?: Uint8Array;
}

export type ErrorCode =
  | "damaged"
  | "unsupported"
  | "missing-model"
  | "too-large"
  | "out-of-memory"
  | "bad-argument"
  | "load-failed"
  | "crashed";

/** What every function here rejects with. The message names the cause. */
export class VqiError extends Error {
  constructor(code: ErrorCode, message: string, options?: { cause?: unknown });
  code: ErrorCode;
}

/** Decodes one frame. No colour profile or orientation is applied. */
export function decode(
  source: Source,
  options?: DecodeOptions & { samples?: false },
): Promise<Pixels>;
export function decode(source: Source, options: DecodeOptions): Promise<Pixels<Samples>>;

/** Yields the frames in order, and decodes each only once. */
export function frames(
  source: Source,
  options?: Options & { samples?: false },
): AsyncGenerator<Frame, void>;
export function frames(source: Source, options: Options): AsyncGenerator<Frame<Samples>, void>;

/** Checks a file's structure and checksum, and describes it. No model's tables are fetched. */
export function inspect(source: Source): Promise<Info>;
