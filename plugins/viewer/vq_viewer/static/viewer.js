// The full view of one file: its image, its details and its downloads.

import { address, reasonOf, request } from "./api.js";
import { Chooser } from "./chooser.js";
import { byId, make, showBlob } from "./dom.js";
import { Stage } from "./stage.js";

/** @import { Choice, Details, Entry } from "./api.js" */

const PATIENCE_MS = 300;
/** @type {Details} */
const NO_DETAILS = { image: null, error: null, original: null, facts: [] };

export class Viewer {
  #dialog = byId("viewer", HTMLDialogElement);
  #image = byId("picture", HTMLImageElement);
  #stage = new Stage();
  #chooser = new Chooser(() => this.#start((signal) => this.#loadImage(signal)));
  #loading = new AbortController();
  #key = "";

  /**
   * @param {(step: number) => void} onStep Asks for the previous or the next file.
   * @param {() => void} onClose
   */
  constructor(onStep, onClose) {
    /** @type {Record<string, () => void>} */
    const actions = {
      ArrowLeft: () => onStep(-1),
      ArrowRight: () => onStep(1),
      Escape: onClose,
      "+": () => this.#stage.zoomIn(),
      "=": () => this.#stage.zoomIn(),
      "-": () => this.#stage.zoomOut(),
      0: () => this.#stage.fit(),
      1: () => this.#stage.zoomTo(1),
    };
    // The window listens, since the focus leaves the dialog when its button is disabled.
    addEventListener("keydown", (event) => {
      if (!this.#dialog.open || !actions[event.key] || isForAnother(event)) return;
      event.preventDefault();
      actions[event.key]();
    });
    this.#dialog.addEventListener("cancel", onClose);
    byId("close", HTMLButtonElement).addEventListener("click", onClose);
    byId("previous", HTMLButtonElement).addEventListener("click", actions.ArrowLeft);
    byId("next", HTMLButtonElement).addEventListener("click", actions.ArrowRight);
  }

  /**
   * @param {Entry[]} files
   * @param {number} index
   */
  show(files, index) {
    const { key, label } = files[index];
    this.#key = key;
    byId("name", HTMLElement).textContent = label;
    const [place, count] = [index + 1, files.length].map((number) => number.toLocaleString());
    byId("position", HTMLElement).textContent = `${place} / ${count}`;
    byId("previous", HTMLButtonElement).disabled = index === 0;
    byId("next", HTMLButtonElement).disabled = index === files.length - 1;
    this.#image.alt = label;
    this.#showDetails(NO_DETAILS);
    this.#setImageHidden(true);
    if (!this.#dialog.open) this.#dialog.showModal();
    this.#start((signal) => this.#loadFile(signal));
  }

  close() {
    this.#loading.abort();
    this.#image.removeAttribute("src");
    this.#dialog.close();
  }

  /**
   * Run a task in place of the one that is running, and say if it is slow or if it fails.
   * @param {(signal: AbortSignal) => Promise<string | undefined>} task May return a remark.
   */
  async #start(task) {
    this.#loading.abort();
    this.#loading = new AbortController();
    const { signal } = this.#loading;
    const timer = setTimeout(() => signal.aborted || say("Decoding…"), PATIENCE_MS);
    say();
    try {
      const remark = await task(signal);
      if (!signal.aborted) say(remark);
    } catch (error) {
      if (signal.aborted) return;
      this.#setImageHidden(true);
      say(reasonOf(error), "problem");
    } finally {
      clearTimeout(timer);
    }
  }

  /** @param {AbortSignal} signal */
  async #loadFile(signal) {
    /** @type {Details} */
    const details = await (await request(address("details", this.#key), signal)).json();
    signal.throwIfAborted();
    this.#showDetails(details);
    if (details.error) throw new Error(details.error);
    if (!details.image) return "This file is not an image. You can download it.";
    this.#stage.reset(details.image);
    return this.#loadImage(signal);
  }

  /** @param {AbortSignal} signal */
  async #loadImage(signal) {
    const choice = this.#chooser.choice;
    byId("png", HTMLAnchorElement).href = address("png", this.#key, choice);
    /** @param {Choice} asked */
    const download = async (asked) =>
      (await request(address("image", this.#key, asked), signal)).blob();
    const blob = await download(choice);
    await showBlob(this.#image, blob).catch(async (error) => {
      // Browsers refuse some JPEGs. Asked for a frame, the server decodes the file itself.
      if (blob.type !== "image/jpeg") throw error;
      await showBlob(this.#image, await download({ frame: 0 }));
    });
    signal.throwIfAborted();
    this.#setImageHidden(false);
    return undefined;
  }

  /** @param {Details} details */
  #showDetails({ image, original, facts }) {
    const rows = facts.flatMap(([name, value]) => [make("dt", name), make("dd", value)]);
    byId("facts", HTMLElement).replaceChildren(...rows);
    const link = { href: address("original", this.#key), title: original, hidden: !original };
    Object.assign(byId("original", HTMLAnchorElement), link);
    byId("png", HTMLElement).hidden = !image;
    this.#chooser.reset(image);
  }

  /** @param {boolean} hidden */
  #setImageHidden(hidden) {
    this.#image.hidden = hidden;
    byId("zoom", HTMLElement).hidden = hidden;
  }
}

/** Show a message over the image, or remove it. */
function say(text = "", className = "") {
  Object.assign(byId("message", HTMLElement), { textContent: text, className, hidden: !text });
}

/**
 * Tell whether a key is a shortcut of the browser's, or moves the slider or the list of bands.
 * @param {KeyboardEvent} event
 */
function isForAnother({ key, target, altKey, ctrlKey, metaKey }) {
  const inControl = target instanceof HTMLInputElement || target instanceof HTMLSelectElement;
  return altKey || ctrlKey || metaKey || (inControl && key !== "Escape");
}
