// Zooms and pans the full view, by wheel, drag, pinch and double click.

import { byId } from "./dom.js";

const STEP = 1.5;
const LARGEST_SCALE = 32;
const PIXELATED_FROM = 3;
const WHEEL_RATE = 0.002;
const PIXELS_PER_WHEEL_LINE = 30;

export class Stage {
  #stage = byId("stage", HTMLElement);
  #image = byId("picture", HTMLImageElement);
  #level = byId("zoom-level", HTMLButtonElement);
  /** @type {Map<number, {x: number, y: number}>} */
  #pointers = new Map();
  #width = 1;
  #height = 1;
  #scale = 1;
  #isFitted = true;
  /** How far the image's centre lies from the stage's, in CSS pixels. */
  #offset = { x: 0, y: 0 };

  constructor() {
    const stage = this.#stage;
    new ResizeObserver(() => this.#draw()).observe(stage);
    stage.addEventListener("wheel", (event) => this.#onWheel(event), { passive: false });
    stage.addEventListener("dblclick", (event) => this.#toggle(event));
    stage.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      stage.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, event);
    });
    stage.addEventListener("pointermove", (event) => this.#onMove(event));
    stage.addEventListener("lostpointercapture", (event) => this.#pointers.delete(event.pointerId));
    this.#level.addEventListener("click", () => this.#toggle());
    byId("zoom-in", HTMLButtonElement).addEventListener("click", () => this.zoomIn());
    byId("zoom-out", HTMLButtonElement).addEventListener("click", () => this.zoomOut());
  }

  /**
   * Start on a new image, fitted to the stage.
   * @param {{width: number, height: number}} size
   */
  reset({ width, height }) {
    [this.#width, this.#height] = [width, height];
    this.fit();
  }

  fit() {
    this.#isFitted = true;
    this.#draw();
  }

  zoomIn() {
    this.zoomTo(this.#scale * STEP);
  }

  zoomOut() {
    this.zoomTo(this.#scale / STEP);
  }

  /**
   * Change the scale, and keep the point at `fixed` in the window where it is.
   * @param {number} wanted
   * @param {{x: number, y: number}} [fixed]
   */
  zoomTo(wanted, fixed) {
    const box = this.#stage.getBoundingClientRect();
    const x = fixed ? fixed.x - box.left - box.width / 2 : 0;
    const y = fixed ? fixed.y - box.top - box.height / 2 : 0;
    const scale = Math.min(Math.max(wanted, this.#fittedScale), LARGEST_SCALE);
    const ratio = scale / this.#scale;
    this.#offset = { x: x + (this.#offset.x - x) * ratio, y: y + (this.#offset.y - y) * ratio };
    this.#scale = scale;
    this.#isFitted = scale === this.#fittedScale;
    this.#draw();
  }

  get #fittedScale() {
    const { clientWidth, clientHeight } = this.#stage;
    return Math.min(clientWidth / this.#width, clientHeight / this.#height, 1) || 1;
  }

  /** @param {MouseEvent} [event] */
  #toggle(event) {
    if (this.#isFitted) this.zoomTo(this.#scale < 1 ? 1 : PIXELATED_FROM, event);
    else this.fit();
  }

  /** @param {WheelEvent} event */
  #onWheel(event) {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? PIXELS_PER_WHEEL_LINE : 1);
    this.zoomTo(this.#scale * Math.exp(-pixels * WHEEL_RATE), event);
  }

  /** @param {PointerEvent} event */
  #onMove(event) {
    const before = this.#pointers.get(event.pointerId);
    if (!before) return;
    const other = [...this.#pointers.values()].find((pointer) => pointer !== before);
    this.#pointers.set(event.pointerId, event);
    if (other) {
      const [from, to] = [before, event].map(({ x, y }) => Math.hypot(x - other.x, y - other.y));
      if (from && to) this.zoomTo((this.#scale * to) / from, other);
    } else {
      this.#offset.x += event.x - before.x;
      this.#offset.y += event.y - before.y;
      this.#draw();
    }
  }

  #draw() {
    if (this.#isFitted) this.#scale = this.#fittedScale;
    const { clientWidth, clientHeight } = this.#stage;
    const [width, height] = [this.#width * this.#scale, this.#height * this.#scale];
    const offset = this.#offset;
    offset.x = within(offset.x, (width - clientWidth) / 2);
    offset.y = within(offset.y, (height - clientHeight) / 2);
    Object.assign(this.#image.style, {
      width: `${width}px`,
      height: `${height}px`,
      left: `${Math.round((clientWidth - width) / 2 + offset.x)}px`,
      top: `${Math.round((clientHeight - height) / 2 + offset.y)}px`,
    });
    this.#image.classList.toggle("magnified", this.#scale >= PIXELATED_FROM);
    this.#level.textContent = `${Math.round(this.#scale * 100)}%`;
  }
}

/**
 * Clamp a value to between `-limit` and `limit`. A negative limit counts as 0.
 * @param {number} value
 * @param {number} limit
 */
function within(value, limit) {
  return limit > 0 ? Math.min(Math.max(value, -limit), limit) : 0;
}
