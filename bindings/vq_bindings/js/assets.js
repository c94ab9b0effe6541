// Loads the build's binary files. Each is checked, because the kernels trust their tables.

/** @import { Asset } from "./manifest.js" */
import { VqiError } from "./errors.js";

// Bundlers for the web do not follow an import whose name is in a variable.
const NODE_FILES = "node:fs/promises";

/** @param {Asset} asset */
export async function load(asset) {
  try {
    if (asset.url.protocol === "file:") return await read(asset);
    // A file's name changes with its content, so the HTTP cache's copy is good at any age. That
    // copy may also be an error page, which only a reload replaces.
    return await download(asset, "force-cache").catch(() => download(asset, "reload"));
  } catch (cause) {
    const message = `${asset.url} is missing, out of reach, damaged or from another build`;
    throw new VqiError("load-failed", message, { cause });
  }
}

/**
 * @param {Asset} asset
 * @param {RequestCache} cache
 */
async function download({ url, integrity }, cache) {
  const response = await fetch(url, { cache, integrity });
  return new Uint8Array(await response.arrayBuffer());
}

/**
 * @param {Asset} asset
 * @returns {Promise<Uint8Array<ArrayBuffer>>}
 */
async function read({ url, integrity }) {
  const { readFile } = await import(/* webpackIgnore: true */ /* @vite-ignore */ NODE_FILES);
  const bytes = await readFile(url);
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
  if (`sha256-${btoa(String.fromCharCode(...digest))}` === integrity) return bytes;
  throw new Error("the hash does not match");
}
