// `vqi build-decoder` writes manifest.js, which lists the binary files of the build.

export interface Asset {
  url: URL;
  /** The file's SHA-256, as Subresource Integrity writes it. */
  integrity: string;
}

export const code: Asset;
/** In the order of the models' indices. */
export const tables: Asset[];
