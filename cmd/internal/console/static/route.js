// A view's state lives after the # of the URL, so it can be shared and never reaches a server's log.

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
