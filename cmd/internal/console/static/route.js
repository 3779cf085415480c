// A view's state lives after the # of the URL, so it can be shared and never reaches a server's log.

import { element } from "./dom.js";

export function currentRoute() {
  const [, view = "", query = ""] = /^#\/([^?]*)\??(.*)$/s.exec(location.hash) ?? [];
  return { view, parameters: new URLSearchParams(query) };
}

/**
 * @param {string} view
 * @param {Record<string, string | undefined>} parameters
 */
export function linkTo(view, parameters) {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(parameters)) if (value) query.set(name, value);
  return `#/${view}${query.size ? "?" : ""}${query}`;
}

/**
 * Puts what a view already shows in the URL, without drawing it again.
 * @param {string} view
 * @param {Record<string, string | undefined>} parameters
 */
export function remember(view, parameters) {
  const link = linkTo(view, parameters);
  if (link !== location.hash) history.pushState(null, "", link);
}

/** Draws the current view again. */
export const refresh = () => void dispatchEvent(new HashChangeEvent("hashchange"));

/**
 * @param {string} view
 * @param {Record<string, string | undefined>} parameters
 */
export function goTo(view, parameters) {
  remember(view, parameters);
  refresh();
}

/**
 * A link to the page of a system, a stack or a library.
 * @param {string} kind
 * @param {string} id
 * @param {string} [className]
 */
export const ownerLink = (kind, id, className) => element("a", { class: className, href: linkTo(kind, { id }) }, id);

/** @param {import("./drafts.js").Place} place */
export const editorLink = ({ owner, path, isMetadata }) => linkTo("edit", { owner, path, metadata: isMetadata ? "1" : undefined });
