// The controls that choose a frame or a band, and that play or pause an animation.

import { byId } from "./dom.js";

/** @import { Choice, Outline } from "./api.js" */

export class Chooser {
  #play = byId("play", HTMLButtonElement);
  #frame = byId("frame", HTMLInputElement);
  #band = byId("band", HTMLSelectElement);
  #frames = 1;
  #isPlaying = false;

  /** @param {() => void} onChange */
  constructor(onChange) {
    /** @param {boolean} isPlaying */
    const change = (isPlaying) => {
      this.#setPlaying(isPlaying);
      onChange();
    };
    this.#play.addEventListener("click", () => change(!this.#isPlaying));
    this.#frame.addEventListener("input", () => change(false));
    this.#band.addEventListener("change", onChange);
  }

  /** @returns {Choice} */
  get choice() {
    return {
      frame: this.#frames > 1 && !this.#isPlaying ? this.#frame.valueAsNumber : undefined,
      band: this.#band.value ? Number(this.#band.value) : undefined,
    };
  }

  /**
   * Offer what an image has to choose from.
   * @param {Outline | null} image
   */
  reset(image) {
    const { frames, bands, plays } = image ?? { frames: 1, bands: 1, plays: false };
    this.#frames = frames;
    Object.assign(this.#frame, { max: frames - 1, value: 0 });
    const single = Array.from({ length: bands }, (_, n) => new Option(`Band ${n + 1}`, `${n}`));
    const colour = bands >= 3 ? [new Option("Bands 1, 2 and 3 as colour", "")] : [];
    this.#band.replaceChildren(...colour, ...(bands > 1 ? single : []));
    byId("frames", HTMLElement).hidden = frames < 2;
    byId("bands", HTMLElement).hidden = bands < 2;
    this.#play.hidden = !plays;
    this.#setPlaying(plays);
  }

  /** @param {boolean} isPlaying */
  #setPlaying(isPlaying) {
    this.#isPlaying = isPlaying;
    this.#play.textContent = isPlaying ? "Stop" : "Play";
    const number = `${this.#frame.valueAsNumber + 1} / ${this.#frames}`;
    byId("frame-number", HTMLOutputElement).value = isPlaying ? "" : number;
  }
}
