// The grid of thumbnails. Only the rows near the window exist, so its cost does not grow.

import { reasonOf } from "./api.js";
import { make, showBlob } from "./dom.js";
import { fetchThumbnail } from "./thumbnails.js";

/** @import { Entry } from "./api.js" */

const SMALLEST_SIDE = 168;
const GAP = 12;
const LABEL_HEIGHT = 28;
const SPARE_ROWS = 1;

export class Grid {
  /** @type {Entry[]} */
  #entries = [];
  /** @type {Map<number, {element: HTMLElement, loading: AbortController}>} */
  #tiles = new Map();
  #columns = 1;
  #side = SMALLEST_SIDE;
  #element;
  #hrefOf;

  /**
   * @param {HTMLElement} element
   * @param {(entry: Entry) => string} hrefOf
   */
  constructor(element, hrefOf) {
    this.#element = element;
    this.#hrefOf = hrefOf;
    addEventListener("scroll", () => this.#update());
    addEventListener("resize", () => this.#update());
    element.addEventListener("keydown", (event) => this.#moveFocus(event));
  }

  /** @param {Entry[]} entries */
  show(entries) {
    for (const index of this.#tiles.keys()) this.#remove(index);
    this.#entries = entries;
    scrollTo(0, 0);
    this.#update();
  }

  /**
   * Scroll to a tile if it is out of sight, and give it the focus.
   * @param {number} index
   */
  reveal(index) {
    if (!this.#tiles.has(index)) {
      scrollTo(0, Math.floor(index / this.#columns) * this.#rowHeight - innerHeight / 3);
    }
    this.#update();
    this.#tiles.get(index)?.element.focus();
  }

  get #rowHeight() {
    return this.#side + LABEL_HEIGHT + GAP;
  }

  #layOut() {
    const { style, clientWidth } = this.#element;
    this.#columns = Math.max(Math.floor((clientWidth + GAP) / (SMALLEST_SIDE + GAP)), 2);
    this.#side = (clientWidth + GAP) / this.#columns - GAP;
    style.setProperty("--side", `${this.#side}px`);
    style.height = `${Math.ceil(this.#entries.length / this.#columns) * this.#rowHeight}px`;
  }

  #update() {
    this.#layOut();
    const [columns, rowHeight] = [this.#columns, this.#rowHeight];
    const top = -this.#element.getBoundingClientRect().top;
    const start = Math.max(Math.floor(top / rowHeight) - SPARE_ROWS, 0) * columns;
    const rows = Math.ceil((top + innerHeight) / rowHeight) + SPARE_ROWS;
    const end = Math.min(rows * columns, this.#entries.length);
    for (const index of this.#tiles.keys()) {
      if (index < start || index >= end) this.#remove(index);
    }
    for (let index = start; index < end; index++) {
      const { style } = this.#tiles.get(index)?.element ?? this.#add(index);
      style.left = `${(index % columns) * (this.#side + GAP)}px`;
      style.top = `${Math.floor(index / columns) * rowHeight}px`;
    }
  }

  /** @param {number} index */
  #add(index) {
    const entry = this.#entries[index];
    const loading = new AbortController();
    const element = makeTile(entry, loading.signal);
    element.href = this.#hrefOf(entry);
    // The tiles stay in order in the document, for the Tab key and for screen readers.
    const before = this.#tiles.get(index - 1)?.element;
    if (before) before.after(element);
    else this.#element.prepend(element);
    this.#tiles.set(index, { element, loading });
    return element;
  }

  /** @param {number} index */
  #remove(index) {
    const tile = this.#tiles.get(index);
    tile?.loading.abort();
    tile?.element.remove();
    this.#tiles.delete(index);
  }

  /** @param {KeyboardEvent} event */
  #moveFocus(event) {
    const columns = this.#columns;
    const steps = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns };
    const step = Object.entries(steps).find(([key]) => key === event.key)?.[1];
    const focused = [...this.#tiles].find(([, tile]) => tile.element === event.target)?.[0];
    if (step === undefined || focused === undefined || event.altKey || event.metaKey) return;
    event.preventDefault();
    if (this.#entries[focused + step]) this.reveal(focused + step);
  }
}

/**
 * @param {Entry} entry
 * @param {AbortSignal} signal
 */
function makeTile(entry, signal) {
  const tile = make("a", "", `tile ${entry.kind}`);
  const face = make("span", "", "face");
  tile.title = entry.label;
  tile.append(face, make("span", entry.label, "label"));
  if (entry.kind === "image") {
    const image = Object.assign(make("img"), { alt: "" });
    fetchThumbnail(entry.key, signal)
      .then((blob) => showBlob(image, blob))
      .then(() => face.append(image))
      .catch((error) => {
        tile.classList.add("damaged");
        face.textContent = reasonOf(error);
      });
  }
  return tile;
}
