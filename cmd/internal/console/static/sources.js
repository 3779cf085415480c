// Sources: what follows git, a directory or a URL, and how each stands.

import { query } from "./api.js";
import { count, div, element, failure, fill, openDialog, relativeTime, span } from "./dom.js";

/**
 * @typedef {object} Source
 * @property {string} name
 * @property {string} kind
 * @property {"PENDING" | "CURRENT" | "FAILING" | "HELD"} status
 * @property {string | null} error
 * @property {string[]} warnings
 * @property {string | null} version
 * @property {string | null} lastSuccessAt
 * @property {string | null} nextAttemptAt
 * @property {number} failures
 * @property {string[]} owners
 * @property {string[]} dataPaths
 * @property {boolean} viewerCanSync
 * @property {boolean} viewerCanForce
 */
/** @typedef {{card: HTMLElement, show: (source: Source) => void}} Card */

const fields = "name kind status error warnings version lastSuccessAt nextAttemptAt failures owners dataPaths viewerCanSync viewerCanForce";
const badges = { PENDING: "badge", CURRENT: "badge allow", FAILING: "badge deny", HELD: "badge note" };

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} _parameters
 * @param {AbortSignal} signal
 */
export async function showSources(into, _parameters, signal) {
  const [state, list] = [div(""), div("stack")];
  fill(into, element("h1", {}, "Sources"), div("stack", state, list));
  // A card lasts while its source does, so that a button keeps the focus.
  /** @type {Map<string, Card>} */
  const cards = new Map();
  while (!signal.aborted) {
    try {
      const sources = await allSources();
      if (sources.map(({ name }) => name).join() !== [...cards.keys()].join()) {
        cards.clear();
        for (const { name } of sources) cards.set(name, newCard(name));
        fill(list, [...cards.values()].map(({ card }) => card));
      }
      for (const source of sources) cards.get(source.name)?.show(source);
      fill(state, sources.length === 0 && element("p", { class: "card" },
        "There are none that you can see. To follow git, SCIM, LDAP or a URL, start the server with ", element("code", {}, "--sources FILE"), "."));
    } catch (error) {
      fill(state, failure(error));
    }
    await new Promise((resolve) => setTimeout(resolve, 2000));
  }
}

async function allSources() {
  /** @type {Source[]} */
  const all = [];
  for (let after = null; ;) {
    /** @type {{sources: {nodes: Source[], pageInfo: {hasNextPage: boolean, endCursor: string}}}} */
    const { sources } = await query(`query($after: String) { sources(after: $after) { nodes { ${fields} } pageInfo { hasNextPage endCursor } } }`, { after });
    all.push(...sources.nodes);
    if (!sources.pageInfo.hasNextPage) return all;
    after = sources.pageInfo.endCursor;
  }
}

/**
 * @param {string} name
 * @returns {Card}
 */
function newCard(name) {
  const [badge, kind, facts, problems, refusal] = [span(""), span("quiet"), div("stack followed"), div("stack followed"), div("")];
  const sync = element("button", { type: "button", click: () => ask(false) }, "Sync now");
  const accept = element("button", { type: "button", click: () => confirmForce(name, said, () => ask(true)) }, "Accept…");
  const card = element("section", { class: "card stack followed", "aria-label": name },
    div("row", element("h2", {}, name), badge, kind, span("row actions", accept, sync)), facts, problems, refusal);
  let said = "";
  let shown = "";

  /** @param {Source} source */
  function show(source) {
    badge.className = badges[source.status];
    badge.textContent = source.status;
    kind.textContent = source.kind;
    sync.hidden = !source.viewerCanSync;
    accept.hidden = !source.viewerCanForce || source.status !== "HELD";
    fill(facts, writes(source), times(source));
    said = source.error ?? "";
    // Drawing these again would take away a selection, and have a screen reader repeat them.
    if (shown === said + source.warnings.join()) return;
    shown = said + source.warnings.join();
    fill(problems,
      said && element("p", { class: source.status === "HELD" ? "notice" : "notice error", role: "status" }, said),
      source.warnings.length > 0 && element("details", {}, element("summary", { class: "quiet" }, count(source.warnings.length, "warning")),
        element("ul", {}, source.warnings.map((warning) => element("li", { class: "quiet" }, warning)))));
  }

  /** @param {boolean} force */
  async function ask(force) {
    if (card.ariaBusy) return;
    card.ariaBusy = "true";
    sync.textContent = "Syncing…";
    try {
      /** @type {{syncSource: {source: Source | null, userErrors: {message: string}[]}}} */
      const { syncSource } = await query(`mutation($name: String!, $force: Boolean!) { syncSource(name: $name, force: $force) { source { ${fields} } userErrors { message } } }`, { name, force });
      if (syncSource.source) show(syncSource.source);
      fill(refusal, !syncSource.source && failure(syncSource.userErrors[0].message));
    } catch (error) {
      fill(refusal, failure(error));
    }
    card.ariaBusy = null;
    sync.textContent = "Sync now";
  }

  return { card, show };
}

/** @param {Source} source */
function writes({ owners, dataPaths }) {
  const mostShown = 12;
  const places = dataPaths.length > 0 ? dataPaths.map((path) => [owners[0], path].filter(Boolean).join("/")) : owners;
  return places.length > 0 && div("row", span("quiet", "Writes"), places.slice(0, mostShown).map((place) => span("chip", place)),
    places.length > mostShown && span("quiet", `and ${places.length - mostShown} more`));
}

/** @param {Source} source */
function times({ version, lastSuccessAt, nextAttemptAt, failures }) {
  return div("quiet",
    lastSuccessAt ? ["In step ", relativeTime(lastSuccessAt)] : "Never yet in step",
    version && [" · at ", element("code", { title: version }, version.replace(/^(?:sha256:)?([0-9a-f]{12})[0-9a-f]{20,}$/, "$1"))],
    failures > 0 && ` · ${count(failures, "attempt")} without success`,
    nextAttemptAt && [" · next attempt ", relativeTime(nextAttemptAt)]);
}

/**
 * @param {string} name
 * @param {string} why
 * @param {() => void} force
 */
function confirmForce(name, why, force) {
  const accept = () => {
    dialog.close();
    force();
  };
  const dialog = openDialog(`Accept ${name}?`, "small", element("p", { class: "notice" }, why),
    element("p", {}, "It fetches again, and writes what it gets, however much that removes."),
    element("button", { type: "button", class: "primary", click: accept }, "Fetch and write"));
}
