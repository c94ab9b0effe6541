// Makes <img src="a.vqi"> work: <script src="vqi/vqi-img.js"></script>
//
// The browser loads each image first, and so chooses from `srcset` and honours `loading`. When it
// fails on a .vqi file, the error event is held back, and a PNG takes the file's place in `srcset`.
// `src` stays as it is. This file also runs as a classic script, which a page's first images cannot
// overtake, so it has no static import.

/**
 * @typedef {object} Job
 * @property {string} url The .vqi file.
 * @property {AbortController} control
 * @property {boolean} [hasStarted]
 * @property {string} [png] The URL of what is shown in its place.
 * @property {boolean} [hasLoaded] Whether the page has had its load event.
 */

(() => {
  const INSTALLED = Symbol.for("vqi-img");
  if (typeof document === "undefined" || INSTALLED in window) return;
  Object.defineProperty(window, INSTALLED, {});

  const NAMES_VQI = /^data:image\/x-vqi[;,]|^(?!data:)[^#]*\.vqi([?&#]|$)/i;
  const CANDIDATES = /([^\s,]\S*?)(,+(?=\s|$)|\s[^,]*|$)/g;
  // Ends the URLs of our PNGs, so that they are known in copies of an element too.
  const MARK = "#vqi-png";
  // Hides the icon of a broken image. `:where` lets any rule of the page's win.
  const STYLE = ':where(img[data-vqi-state="loading"]) { opacity: 0 }';

  const scriptUrl = /** @type {HTMLScriptElement | null} */ (document.currentScript)?.src;
  /** @type {Map<HTMLImageElement, Job>} */
  const jobs = new Map();
  /** @type {WeakSet<Node>} */
  const roots = new WeakSet();
  const mutations = new MutationObserver(onMutations);
  const nearness = { rootMargin: "50%", scrollMargin: "50%" };
  const sight = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) if (isIntersecting) start(target);
  }, nearness);
  const sheet = new CSSStyleSheet();
  sheet.replaceSync(STYLE);

  addEventListener("error", onError, true);
  watch(document);

  /** @param {Document | ShadowRoot} root */
  function watch(root) {
    if (roots.has(root)) return;
    roots.add(root);
    root.addEventListener("error", onError, true);
    root.addEventListener("load", onLoad, true);
    mutations.observe(root, { subtree: true, childList: true, attributeFilter: ["src"] });
    scan(root);
  }

  /**
   * Finds the images that failed before they were watched.
   * @param {Element | Document | ShadowRoot} top
   */
  function scan(top) {
    for (const element of [top, ...top.querySelectorAll("*")]) {
      if (element instanceof Element && element.shadowRoot) watch(element.shadowRoot);
      if (!(element instanceof HTMLImageElement)) continue;
      const { vqiSrc, vqiState } = element.dataset;
      if (vqiSrc !== undefined && vqiSrc !== (element.getAttribute("src") ?? "")) reset(element);
      else if (element.complete && !element.naturalWidth && vqiState !== "error") adopt(element);
    }
  }

  /** @param {MutationRecord[]} records */
  function onMutations(records) {
    for (const { type, target, addedNodes } of records) {
      if (type === "attributes" && target instanceof HTMLImageElement) reset(target);
      for (const node of addedNodes) if (node instanceof Element) scan(node);
    }
    if (!records.some(({ removedNodes }) => removedNodes.length)) return;
    for (const image of jobs.keys()) if (!image.isConnected) release(image);
  }

  /** @param {Event} event */
  function onError(event) {
    const { target, isTrusted } = event;
    if (isTrusted && target instanceof HTMLImageElement && adopt(target)) {
      event.stopImmediatePropagation();
    }
  }

  /** @param {Event} event */
  function onLoad(event) {
    const image = event.target;
    if (!(image instanceof HTMLImageElement)) return;
    const job = jobs.get(image);
    if (!image.currentSrc.endsWith(MARK)) return forget(image);
    if (job?.hasLoaded) event.stopImmediatePropagation();
    if (job) job.hasLoaded = true;
    if (image.dataset.vqiState !== "error") image.dataset.vqiState = "ready";
  }

  /**
   * Takes over an image that the browser has failed to load. Returns whether it is one of ours.
   * @param {HTMLImageElement} image
   */
  function adopt(image) {
    const [url, job] = [image.currentSrc || image.src, jobs.get(image)];
    if (url === job?.png) {
      fail(image, job.url, new Error("the browser refuses the decoded image"));
    } else if (url.endsWith(MARK)) {
      // The PNG of a removed or copied element may be gone. The browser now tries the file again.
      reset(image);
    } else if (!NAMES_VQI.test(url) && !(url && "vqi" in image.dataset)) {
      forget(image);
      return false;
    } else if (url !== job?.url || job.png || image.dataset.vqiState === "error") {
      queue(image, url);
    }
    return true;
  }

  /**
   * @param {HTMLImageElement} image
   * @param {string} url
   */
  function queue(image, url) {
    forget(image);
    jobs.set(image, { url, control: new AbortController() });
    image.dataset.vqiState = "loading";
    const root = /** @type {Document | ShadowRoot} */ (image.getRootNode());
    if (root.adoptedStyleSheets?.includes(sheet) === false) root.adoptedStyleSheets.push(sheet);
    if (image.getAttribute("loading") === "eager") start(image);
    else sight.observe(image);
  }

  /** @param {Element} element */
  async function start(element) {
    const image = /** @type {HTMLImageElement} */ (element);
    const job = jobs.get(image);
    sight.unobserve(image);
    if (!job || job.hasStarted) return;
    job.hasStarted = true;
    const { signal } = job.control;
    try {
      const [{ render }, file] = await Promise.all([renderer(), download(image, job.url, signal)]);
      await render(file, (png) => show(image, job, png), signal);
    } catch (error) {
      if (!signal.aborted) fail(image, job.url, /** @type {Error} */ (error));
    }
  }

  /** @returns {Promise<typeof import("./rendering.js")>} */
  function renderer() {
    return import("./rendering.js").catch((error) => {
      if (!scriptUrl) throw error;
      // A classic script from another origin has no base for a relative import.
      const { href } = new URL("rendering.js", scriptUrl);
      return import(/* webpackIgnore: true */ /* @vite-ignore */ href);
    });
  }

  /**
   * @param {HTMLImageElement} image
   * @param {string} url
   * @param {AbortSignal} signal
   */
  async function download(image, url, signal) {
    const credentials = image.crossOrigin === "use-credentials" ? "include" : "same-origin";
    const referrerPolicy = /** @type {ReferrerPolicy} */ (image.referrerPolicy);
    const get = (/** @type {RequestCache} */ cache) =>
      fetch(url, { cache, credentials, referrerPolicy, signal });
    // The browser has just loaded the file. From another origin, its copy may lack CORS's headers.
    const response = await get("force-cache").catch(() => get("reload"));
    if (!response.ok) throw new Error(`the server answered with status ${response.status}`);
    return response.blob();
  }

  /**
   * @param {HTMLImageElement} image
   * @param {Job} job
   * @param {Blob} png
   */
  function show(image, job, png) {
    restore(image);
    if (job.png) URL.revokeObjectURL(job.png.slice(0, -MARK.length));
    job.png = URL.createObjectURL(png) + MARK;
    image.dataset.vqiSrc = image.getAttribute("src") ?? "";
    /** @type {(all: string, url: string, rest: string) => string} */
    const substitute = (all, url, rest) => (resolved(url) === job.url ? job.png + rest : all);
    for (const owner of srcsetOwners(image)) {
      let srcset = owner.srcset.replace(CANDIDATES, substitute);
      if (owner === image && srcset === image.srcset && image.src === job.url) {
        srcset = srcset ? `${srcset}, ${job.png}` : job.png;
      }
      if (srcset === owner.srcset) continue;
      owner.dataset.vqiSrcset = owner.srcset;
      owner.srcset = srcset;
    }
  }

  /**
   * @param {HTMLImageElement} image
   * @param {string} url
   * @param {Error} error
   */
  function fail(image, url, error) {
    Object.assign(image.dataset, { vqiState: "error", vqiError: error.message });
    console.warn(`${url.slice(0, 200)} cannot be shown: ${error.message}`);
    image.dispatchEvent(new Event("error"));
  }

  /**
   * Stops any work on an image, and frees its PNG. An image that has loaded goes on showing it.
   * @param {HTMLImageElement} image
   */
  function release(image) {
    const job = jobs.get(image);
    job?.control.abort();
    if (job?.png) URL.revokeObjectURL(job.png.slice(0, -MARK.length));
    jobs.delete(image);
    sight.unobserve(image);
  }

  /** @param {HTMLImageElement} image */
  function forget(image) {
    release(image);
    for (const name of ["vqiState", "vqiError"]) delete image.dataset[name];
  }

  /** @param {HTMLImageElement} image */
  function reset(image) {
    forget(image);
    restore(image);
  }

  /**
   * Puts back the page's own `srcset`, unless the page has since set another.
   * @param {HTMLImageElement} image
   */
  function restore(image) {
    delete image.dataset.vqiSrc;
    for (const owner of srcsetOwners(image)) {
      const original = owner.dataset.vqiSrcset;
      delete owner.dataset.vqiSrcset;
      if (!owner.srcset.includes(MARK)) continue;
      if (original) owner.srcset = original;
      else owner.removeAttribute("srcset");
    }
  }

  /** @param {HTMLImageElement} image */
  function srcsetOwners(image) {
    const parent = image.parentElement;
    return [
      ...(parent instanceof HTMLPictureElement ? parent.querySelectorAll("source") : []),
      image,
    ];
  }

  /** @param {string} url */
  function resolved(url) {
    return URL.canParse(url, document.baseURI) && new URL(url, document.baseURI).href;
  }
})();
