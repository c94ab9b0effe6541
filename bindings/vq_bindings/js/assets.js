// Loads the build's binary files. Each is checked, because the kernels trust their tables.

/** @import { Asset } from "./manifest.js" */
import { explained } from "./errors.js";
import { code, tables } from "./manifest.js";

const CACHE_NAME = "vqi";
// Bundlers for the web do not follow an import whose name is in a variable.
const NODE_FILES = "node:fs/promises";

/** @param {Asset} asset */
export async function load(asset) {
  try {
    if (asset.url.protocol !== "file:") return await cachedOrDownloaded(asset);
    const files = await import(/* webpackIgnore: true */ /* @vite-ignore */ NODE_FILES);
    return await checked(await files.readFile(asset.url), asset);
  } catch (cause) {
    throw explained(cause, "load-failed", `${asset.url} could not be loaded`);
  }
}

/**
 * Cache Storage is absent on plain HTTP, and may be forbidden or full. None of that is an error.
 * @param {Asset} asset
 */
async function cachedOrDownloaded(asset) {
  const cache = await openCache().catch(() => undefined);
  const kept = await (cache && readCached(cache, asset).catch(() => undefined));
  if (kept) return kept;
  // A file's name changes with its content, so the HTTP cache's copy is good at any age. That copy
  // may also be a truncated file or an error page, which only a reload replaces.
  const bytes = await download(asset, "force-cache").catch(() => download(asset, "reload"));
  if (cache) await keep(cache, asset, bytes).catch(() => undefined);
  return bytes;
}

async function openCache() {
  return caches.open(CACHE_NAME);
}

/**
 * @param {Cache} cache
 * @param {Asset} asset
 */
async function readCached(cache, asset) {
  const response = await cache.match(asset.url);
  return response && checked(await response.arrayBuffer(), asset);
}

/**
 * Stores a file, and deletes those that earlier builds in the same folder have left.
 * @param {Cache} cache
 * @param {Asset} asset
 * @param {Uint8Array<ArrayBuffer>} bytes
 */
async function keep(cache, asset, bytes) {
  const folderOf = (/** @type {URL | string} */ url) => new URL(".", url).href;
  const current = [code, ...tables].map(({ url }) => url.href);
  for (const { url } of await cache.keys()) {
    if (folderOf(url) === folderOf(asset.url) && !current.includes(url)) await cache.delete(url);
  }
  await cache.put(asset.url, new Response(bytes));
}

/**
 * @param {Asset} asset
 * @param {RequestCache} cache
 */
async function download(asset, cache) {
  // Plain HTTP has no `crypto.subtle`. There `fetch` checks the hash, but gives no cause of failure.
  const integrity = globalThis.crypto?.subtle ? "" : asset.integrity;
  const response = await fetch(asset.url, { cache, integrity });
  if (!response.ok) throw new Error(`the server answered with status ${response.status}`);
  const buffer = await response.arrayBuffer();
  return integrity ? new Uint8Array(buffer) : checked(buffer, asset);
}

/**
 * @param {ArrayBuffer | Uint8Array<ArrayBuffer>} data
 * @param {Asset} asset
 */
async function checked(data, { size, integrity }) {
  if (data.byteLength !== size) throw new Error(`it has ${data.byteLength} bytes, not ${size}`);
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", data));
  if (`sha256-${btoa(String.fromCharCode(...digest))}` !== integrity) {
    throw new Error("it is damaged, or from another build");
  }
  return ArrayBuffer.isView(data) ? data : new Uint8Array(data);
}
