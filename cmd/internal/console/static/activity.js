// Activity: revisions with their diffs, and decisions, both as they happen.

import { dataOf, keepTrying, query, stream } from "./api.js";
import { div, element, fill, span } from "./dom.js";
import { revisionEntry, revisionFields } from "./history.js";
import { loggedEntry, loggedFields } from "./logged.js";

/** @typedef {import("./logged.js").LoggedDecision} LoggedDecision */
/** @typedef {import("./history.js").Revision} Revision */

const kept = 30;

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} _parameters
 * @param {AbortSignal} signal
 */
export function showActivity(into, _parameters, signal) {
  const [revisions, decisions] = [element("ul", { class: "entries" }), element("ul", { class: "entries" })];
  const [revisionsState, decisionsState] = [div(""), div("")];
  const paused = element("input", { type: "checkbox" });
  fill(into, element("h1", {}, "Activity"), div("columns",
    element("section", { class: "card", "aria-label": "Revisions" }, element("h2", {}, "Revisions"), revisionsState, revisions),
    element("section", { class: "card", "aria-label": "Live decisions" },
      div("row spread", element("h2", {}, "Live decisions"), element("label", { class: "inline" }, paused, "Pause")), decisionsState, decisions)));
  keepTrying(revisionsState, signal, () => followRevisions(revisions, revisionsState, signal));
  keepTrying(decisionsState, signal, () => followDecisions(decisions, decisionsState, paused, signal));
}

/**
 * @param {HTMLElement} list
 * @param {HTMLElement[]} entries Newest last.
 */
function addOnTop(list, entries) {
  list.prepend(...entries.slice(-kept).reverse());
  while (list.children.length > kept) list.lastElementChild?.remove();
}

/**
 * @param {HTMLElement} list
 * @param {HTMLElement} state
 * @param {AbortSignal} signal
 */
async function followRevisions(list, state, signal) {
  /** @type {{revision: number, revisions: {nodes: Revision[]}}} */
  const { revision, revisions } = await query(`{ revision revisions(first: ${kept}) { nodes { ${revisionFields} } } }`);
  fill(list, revisions.nodes.map((found) => revisionEntry(found)));
  fill(state, revisions.nodes.length === 0 && span("quiet", "None yet."));
  // Starting after the revision that the list was read at leaves no gap and no repeat.
  for await (const response of await stream({ query: `subscription { changes(afterRevision: ${revision}) { ${revisionFields} } }` }, signal)) {
    addOnTop(list, [revisionEntry(/** @type {{changes: Revision}} */ (dataOf(response)).changes)]);
    fill(state);
  }
}

/**
 * @param {HTMLElement} list
 * @param {HTMLElement} state
 * @param {HTMLInputElement} paused
 * @param {AbortSignal} signal
 */
async function followDecisions(list, state, paused, signal) {
  const responses = await stream({ query: `subscription { decisions { ${loggedFields} } }` }, signal);
  /** @type {{decisions: {nodes: LoggedDecision[]}}} */
  const { decisions } = await query(`{ decisions(first: ${kept}) { nodes { ${loggedFields} } } }`);
  const listed = new Set(decisions.nodes.map(({ id }) => id));
  fill(list, decisions.nodes.map(loggedEntry));
  fill(state, listed.size === 0 && span("quiet", "Waiting for a decision."));

  // A busy server sends thousands a second; the page draws only the last few, a few times a second.
  /** @type {LoggedDecision[]} */
  let pending = [];
  const drawing = setInterval(() => {
    if (paused.checked || pending.length === 0 || list.contains(document.activeElement)) return;
    addOnTop(list, pending.map(loggedEntry));
    fill(state);
    pending = [];
  }, 250);
  try {
    for await (const response of responses) {
      const decision = /** @type {{decisions: LoggedDecision}} */ (dataOf(response)).decisions;
      if (!listed.has(decision.id)) pending.push(decision);
      if (pending.length > kept) pending.shift();
    }
  } finally {
    clearInterval(drawing);
  }
}
