// Finds and makes elements. Text only ever goes in as text, so that no name becomes markup.

/**
 * Return the element with an id, and check its class.
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
export function byId(id, kind) {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) throw new TypeError(`The page has no ${kind.name} #${id}.`);
  return element;
}

/**
 * Make an element that holds a text.
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 */
export function make(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/**
 * Show a blob in an image. The promise is rejected if the browser cannot read the blob.
 * @param {HTMLImageElement} image
 * @param {Blob} blob
 */
export async function showBlob(image, blob) {
  const url = URL.createObjectURL(blob);
  try {
    await new Promise((resolve, reject) => {
      image.onload = resolve;
      image.onerror = () => reject(new Error("The browser cannot show this image."));
      image.src = url;
    });
  } finally {
    URL.revokeObjectURL(url);
  }
}
