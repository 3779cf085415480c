// Everything on a page is built here, from text nodes. Nothing is parsed as HTML.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | boolean | undefined | ((event: Event) => void)>} Attributes */

/**
 * Makes an element. An attribute that is a function listens for the event of that name.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {...(Child | Child[])} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") made.addEventListener(name, value);
    else if (value !== undefined && value !== false) made.setAttribute(name, value === true ? "" : value);
  }
  fill(made, ...children);
  return made;
}

/**
 * Replaces an element's children.
 * @param {Element} parent
 * @param {...(Child | Child[])} children
 */
export function fill(parent, ...children) {
  parent.replaceChildren();
  for (const child of children.flat()) if (child) parent.append(child);
}

/**
 * @param {string} className
 * @param {...(Child | Child[])} children
 */
export const div = (className, ...children) => element("div", { class: className }, ...children);

/**
 * @param {string} className
 * @param {...(Child | Child[])} children
 */
export const span = (className, ...children) => element("span", { class: className }, ...children);

/** @param {string} word */
export const capital = (word) => word[0].toUpperCase() + word.slice(1);

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {unknown} error */
export const failure = (error) => element("p", { class: "notice error", role: "alert" }, messageOf(error));

/** @type {WeakMap<Element, symbol>} */
const latestLoad = new WeakMap();

/**
 * Fills an element with what a slow step makes, or with why it failed. A later call wins over an earlier one.
 * @param {HTMLElement} parent
 * @param {() => Promise<Child | Child[]>} make
 */
export async function load(parent, make) {
  const mine = Symbol();
  latestLoad.set(parent, mine);
  parent.ariaBusy = "true";
  const content = await make().catch(failure);
  if (latestLoad.get(parent) !== mine) return;
  fill(parent, content);
  parent.ariaBusy = null;
}

/**
 * Returns a function that has some work done once calls of it have paused, and never twice at once.
 * @param {() => Promise<unknown>} work
 */
export function settled(work) {
  const pause = 350;
  let timer = 0;
  /** @type {Promise<unknown>} */
  let running = Promise.resolve();
  return () => {
    clearTimeout(timer);
    const mine = setTimeout(() => {
      running = running.then(() => timer === mine && work());
    }, pause);
    timer = mine;
  };
}

/**
 * A table whose first column heads its rows.
 * @param {string[]} columns
 * @param {(Child | Child[])[][]} rows
 * @param {string} [className]
 */
export const table = (columns, rows, className) => element("table", { class: className },
  element("thead", {}, element("tr", {}, columns.map((name) => element("th", { scope: "col" }, name)))),
  element("tbody", {}, rows.map(([head, ...cells]) =>
    element("tr", {}, element("th", { scope: "row" }, head), cells.map((cell, i) => element("td", { "data-column": columns[i + 1] }, cell))))));

/**
 * A form that is handled here, and that Ctrl+Enter submits from any of its fields.
 * @param {string} className
 * @param {() => void} submit
 * @param {...(Child | Child[])} children
 */
export function form(className, submit, ...children) {
  // With no button that submits, Enter would do nothing in a form of several fields.
  const made = element("form", { class: className }, ...children, element("button", { hidden: true }));
  made.addEventListener("submit", (event) => {
    event.preventDefault();
    submit();
  });
  made.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) made.requestSubmit();
  });
  return made;
}

/**
 * Opens a modal dialog, which is removed when it closes.
 * @param {string} title
 * @param {string} className
 * @param {...Child} children
 */
export function openDialog(title, className, ...children) {
  const dialog = element("dialog", { class: className, "aria-label": title, close: () => dialog.remove() });
  const close = element("button", { type: "button", click: () => dialog.close() }, "Close");
  fill(dialog, div("stack", div("row spread", element("h2", {}, title), close), ...children));
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * @param {number} n
 * @param {string} noun
 */
export const count = (n, noun) => `${n.toLocaleString()} ${noun}${n === 1 ? "" : "s"}`;

/** @type {[Intl.RelativeTimeFormatUnit, number][]} */
const units = [["day", 86400], ["hour", 3600], ["minute", 60]];

/** @param {string} instant */
function howFarOff(instant) {
  const seconds = (Date.parse(instant) - Date.now()) / 1000;
  const [unit, size] = units.find(([, length]) => Math.abs(seconds) >= length) ?? ["second", 1];
  return Math.abs(seconds) < 2 ? "just now" : new Intl.RelativeTimeFormat("en", { numeric: "auto" }).format(Math.round(seconds / size), unit);
}

/**
 * How far off an instant is, with the instant itself as a tooltip.
 * @param {string} instant
 */
export const relativeTime = (instant) => element("time", { class: "relative", datetime: instant, title: new Date(instant).toLocaleString() }, howFarOff(instant));

export function updateRelativeTimes() {
  for (const time of document.querySelectorAll("time.relative")) time.textContent = howFarOff(time.getAttribute("datetime") ?? "");
}
