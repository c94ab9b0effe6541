// The demo page: a card for each file that is dropped or chosen.

/** @import { ErrorCode, Info, VqiError } from "./vqi.js" */
import { render } from "./rendering.js";

/** @type {Record<ErrorCode, string>} */
const HEADLINES = {
  damaged: "This file is damaged, or is not a .vqi image",
  unsupported: "This file needs vqcore to open it",
  "missing-model": "This file needs a model that this decoder lacks",
  "too-large": "This image is too large",
  "out-of-memory": "This image is too large for this browser",
  "bad-argument": "This is not a file that can be read",
  "load-failed": "The decoder could not be loaded",
  crashed: "The decoder failed on this file",
};

const chooser = /** @type {HTMLInputElement} */ (find("#chooser"));
find("#unstarted").remove();
find("#tag").textContent =
  `<script src="${new URL("vqi-img.js", import.meta.url).pathname}"></script>`;

chooser.addEventListener("change", () => {
  openAll(chooser.files);
  chooser.value = ""; // Otherwise choosing the same file again would do nothing.
});
addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", () => document.body.classList.remove("dragging"));
addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  openAll(event.dataTransfer?.files);
});

/** @param {FileList | null | undefined} files */
function openAll(files) {
  find("#files").prepend(...[...(files ?? [])].map(cardOf));
}

/** @param {File} file */
function cardOf(file) {
  const card = copyOf("#card");
  const control = new AbortController();
  find("h2", card).textContent = file.name;
  find(".facts", card).textContent = sizeOf(file);
  find("button", card).addEventListener("click", () => {
    control.abort();
    card.remove();
  });
  render(file, (png, info) => showImage(card, file, png, info, control.signal), control.signal)
    .catch((error) => showProblem(card, error))
    .finally(() => card.removeAttribute("aria-busy"));
  return card;
}

/**
 * @param {HTMLElement} card
 * @param {File} file
 * @param {Blob} png
 * @param {Info} info
 * @param {AbortSignal} removal
 */
function showImage(card, file, png, info, removal) {
  const url = URL.createObjectURL(png);
  removal.addEventListener("abort", () => URL.revokeObjectURL(url));
  const image = Object.assign(new Image(), { src: url, alt: file.name });
  image.onerror = () =>
    showProblem(card, { code: "out-of-memory", message: "the browser refuses the decoded image" });
  find(".stage", card).replaceChildren(image);
  find(".facts", card).textContent = factsOf(file, info).join(" · ");
  const download = `${file.name.replace(/\.vqi$/i, "")}.png`;
  Object.assign(find(".save", card), { href: url, download, hidden: false });
}

/**
 * @param {HTMLElement} card
 * @param {Pick<VqiError, "code" | "message">} error
 */
function showProblem(card, { code, message }) {
  const problem = copyOf("#problem");
  find("strong", problem).textContent = HEADLINES[code] ?? HEADLINES.crashed;
  find("p", problem).textContent = `${message[0].toUpperCase()}${message.slice(1)}.`;
  find(".stage", card).replaceChildren(problem);
  find(".save", card).hidden = true;
}

/**
 * @param {File} file
 * @param {Info} info
 */
function factsOf(file, { width, height, mode, frames, orientation, profile }) {
  const sides = orientation > 4 ? [height, width] : [width, height];
  const rate = (8 * file.size) / (width * height * frames);
  const facts = [sides.join(" × "), mode, sizeOf(file), `${rate.toFixed(2)} bpp`];
  if (frames > 1) facts.push(`${frames} frames`);
  if (profile) facts.push("colour profile");
  return facts;
}

/** @param {File} file */
function sizeOf({ size }) {
  if (size < 1e3) return `${size} bytes`;
  return size < 1e6 ? `${(size / 1e3).toFixed(1)} kB` : `${(size / 1e6).toFixed(1)} MB`;
}

/**
 * @param {string} selector
 * @param {ParentNode} [parent]
 */
function find(selector, parent = document) {
  return /** @type {HTMLElement} */ (parent.querySelector(selector));
}

/** @param {string} selector */
function copyOf(selector) {
  const { content } = /** @type {HTMLTemplateElement} */ (find(selector));
  return document.importNode(find("*", content), true);
}
