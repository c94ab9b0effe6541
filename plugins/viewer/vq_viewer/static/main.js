// Shows what the address names: `#FOLDER` is a grid, and `#FOLDER?FILE` a file of that grid.

import { address, reasonOf, request } from "./api.js";
import { byId, make } from "./dom.js";
import { Grid } from "./grid.js";
import { Viewer } from "./viewer.js";

/** @import { Entry, Listing } from "./api.js" */

/** @type {Listing} */
const EMPTY = { trail: [], entries: [], notices: [], lone: false };

let listing = EMPTY;
/** @type {string | undefined} */
let shownFolder;
/** @type {Entry[]} */
let files = [];
let shownFile = -1;
let loading = new AbortController();

const grid = new Grid(byId("grid", HTMLElement), hrefOf);
const viewer = new Viewer(step, () => replaceHash(`#${shownFolder}`));

/** @param {Entry} entry */
function hrefOf({ kind, key }) {
  return kind === "folder" ? `#${key}` : `#${shownFolder}?${key}`;
}

/**
 * Go somewhere without a new step in the history, so that Back always leads to the grid.
 * @param {string} hash
 */
function replaceHash(hash) {
  history.replaceState(null, "", hash);
  route();
}

/** @param {number} by */
function step(by) {
  const file = files[shownFile + by];
  if (file) replaceHash(hrefOf(file));
}

async function route() {
  const [folder, file] = location.hash.slice(1).split("?");
  loading.abort();
  loading = new AbortController();
  const { signal } = loading;
  if (folder !== shownFolder) {
    const found = await fetchListing(folder, signal);
    if (signal.aborted) return;
    showFolder(folder, found);
    if (found.lone && !file) return replaceHash(hrefOf(files[0]));
  }
  showFile(files.findIndex(({ key }) => key === file));
}

/**
 * @param {string} folder
 * @param {AbortSignal} signal
 * @returns {Promise<Listing>}
 */
async function fetchListing(folder, signal) {
  try {
    return await (await request(address("list", folder), signal)).json();
  } catch (error) {
    const top = listing.trail[0] ?? { label: "Top", key: "" };
    return { ...EMPTY, trail: [top], notices: [reasonOf(error)] };
  }
}

/**
 * @param {string} folder
 * @param {Listing} found
 */
function showFolder(folder, found) {
  const { trail, entries, notices } = found;
  [shownFolder, listing, shownFile] = [folder, found, -1];
  files = entries.filter(({ kind }) => kind !== "folder");
  const links = trail.map(({ label, key }) => Object.assign(make("a", label), { href: `#${key}` }));
  byId("trail", HTMLElement).replaceChildren(...links);
  byId("count", HTMLElement).textContent = summaryOf(entries);
  const text = notices.join("\n") || (entries.length ? "" : "There are no images here.");
  Object.assign(byId("notice", HTMLElement), { textContent: text, hidden: !text });
  grid.show(entries);
}

/** @param {number} index Among the files, or -1 for none. */
function showFile(index) {
  const last = files[shownFile];
  shownFile = index;
  document.title = `${(files[index] ?? listing.trail.at(-1)).label} – vqi view`;
  if (index >= 0) {
    viewer.show(files, index);
  } else {
    viewer.close();
    if (last) grid.reveal(listing.entries.indexOf(last));
  }
}

/** @param {Entry[]} entries */
function summaryOf(entries) {
  const nouns = Object.entries({ folder: "folder", image: "image", file: "other file" });
  const parts = nouns.flatMap(([kind, noun]) => {
    const count = entries.filter((entry) => entry.kind === kind).length;
    return count ? [`${count.toLocaleString()} ${noun}${count > 1 ? "s" : ""}`] : [];
  });
  return parts.join(", ");
}

addEventListener("hashchange", route);
route();
