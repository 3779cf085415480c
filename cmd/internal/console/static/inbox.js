// Inbox: proposals, and the one that is open, both kept current.

import { dataOf, keepTrying, query, stream } from "./api.js";
import { div, element, failure, fill, form, load, relativeTime, settled, span } from "./dom.js";
import { editAgainButtons } from "./editagain.js";
import { diffBlocks } from "./history.js";
import { coverageLines, impactLines, previewFields, problemFields, problemNotices } from "./preview.js";
import { linkTo, ownerLink } from "./route.js";

/** @typedef {{id: string, status: keyof badges, author: string, message: string, summary: string, proposedAt: string}} Listed */
/**
 * @typedef {object} Details
 * @property {string | null} outdatedBecause
 * @property {string | null} closedBy
 * @property {string | null} closedAt
 * @property {string | null} comment
 * @property {number | null} revision
 * @property {boolean} viewerCanApprove
 * @property {boolean} viewerCanReject
 * @property {boolean} viewerIsAuthor
 * @property {{ownerId: string, kind: string, action: string, diff: string}[]} changes
 */

export const listedFields = "id status author message summary proposedAt";
const badges = { OPEN: "badge open", OUTDATED: "badge note", APPROVED: "badge allow", REJECTED: "badge deny", WITHDRAWN: "badge" };

const lists = new Map([
  ["waiting", { title: "To approve", filter: "viewerCanApprove: true", none: "Nothing waits for your approval." }],
  ["mine", { title: "Mine", filter: "viewerIsAuthor: true", none: "You have proposed nothing. Ask for an exception from a denial, or propose an edit from a system's or a stack's page." }],
  ["all", { title: "All", filter: "", none: "There are no proposals that you can see." }],
]);

const pageSize = 20;
/**
 * How far each list has been unfolded, which opening a proposal must not undo.
 * @type {Map<string, number>}
 */
const sizes = new Map();

/** Shows beside the inbox's link how many proposals the viewer can approve. */
export async function countWaiting() {
  /** @type {{proposals: {totalCount: number}}} */
  const { proposals } = await query("{ proposals(viewerCanApprove: true) { totalCount } }").catch(() => ({ proposals: { totalCount: 0 } })); // a view will say why
  fill(/** @type {HTMLElement} */ (document.getElementById("waiting")), proposals.totalCount > 0 && span("badge open", String(proposals.totalCount)));
}

/**
 * One line of a list of proposals.
 * @param {Listed} proposal
 * @param {{show?: string, id?: string}} [inbox] What the inbox shows, if the list is its own.
 */
export function proposalEntry({ id, status, author, message, summary, proposedAt }, inbox = {}) {
  return element("li", {}, element("a", { class: "entry", href: linkTo("inbox", { show: inbox.show, id }), "aria-current": inbox.id === id && "true" },
    div("row spread", span("row", span(badges[status], status), author), span("quiet", relativeTime(proposedAt))),
    span("clipped", message), span("clipped quiet", summary)));
}

/**
 * @param {HTMLElement} into
 * @param {URLSearchParams} parameters
 * @param {AbortSignal} signal
 */
export function showInbox(into, parameters, signal) {
  const id = parameters.get("id") ?? "";
  // A link to one proposal may be to any, so it opens beside them all.
  const show = [...lists.keys()].find((name) => name === parameters.get("show")) ?? (id ? "all" : "waiting");
  const [state, list, details] = [div(""), element("ul", { class: "entries" }), div("stack")];
  const showList = () => load(list, async () => {
    const { filter, none } = /** @type {{filter: string, none: string}} */ (lists.get(show));
    /** @type {Listed[]} */
    const all = [];
    let page = { hasNextPage: true, endCursor: /** @type {string | null} */ (null) };
    while (page.hasNextPage && all.length < (sizes.get(show) ?? pageSize)) {
      /** @type {{proposals: {nodes: Listed[], pageInfo: typeof page}}} */
      const { proposals } = await query(`query($after: String) { proposals(${filter} first: ${pageSize}, after: $after) { nodes { ${listedFields} } pageInfo { hasNextPage endCursor } } }`, { after: page.endCursor });
      all.push(...proposals.nodes);
      page = proposals.pageInfo;
    }
    const more = () => {
      sizes.set(show, all.length + pageSize);
      showList();
    };
    return [
      ...all.map((proposal) => proposalEntry(proposal, { show, id })),
      all.length === 0 && element("li", { class: "quiet entry" }, none),
      page.hasNextPage && element("li", { class: "entry" }, element("button", { class: "link", click: more }, "Show more")),
    ];
  });
  const comment = element("input", { autocomplete: "off" }); // made once, so that news does not wipe what is typed
  const showDetails = async () => {
    const hadFocus = details.contains(document.activeElement);
    if (id) await load(details, () => proposalCard(id, comment, showAll));
    if (hadFocus && document.activeElement === document.body) details.querySelector("section")?.focus();
  };
  const showAll = () => Promise.all([showList(), showDetails(), countWaiting()]);
  const showNews = settled(() => Promise.all([showList(), countWaiting()]));

  fill(into, element("h1", {}, "Inbox"), state, div(id ? "columns aside inbox" : "stack",
    element("section", { class: "card", "aria-label": "Proposals" },
      element("nav", { class: "tabs", "aria-label": "Which proposals" }, [...lists].map(([name, { title }]) =>
        element("a", { href: linkTo("inbox", { show: name }), "aria-current": name === show && "true" }, title))),
      list),
    id && details));
  showAll();
  keepTrying(state, signal, async () => {
    const responses = await stream({ query: "subscription { proposals { id } }" }, signal);
    fill(state);
    showAll(); // for what happened before it was listening
    for await (const response of responses) {
      if (/** @type {{proposals: {id: string}}} */ (dataOf(response)).proposals.id === id) showDetails();
      showNews();
    }
  });
}

/**
 * @param {string} id
 * @param {HTMLInputElement} comment
 * @param {() => Promise<unknown>} closed
 */
async function proposalCard(id, comment, closed) {
  /** @type {{proposal: null | Listed & Details}} */
  const { proposal } = await query(`query($id: ID!) { proposal(id: $id) {
    ${listedFields} outdatedBecause closedBy closedAt comment revision viewerCanApprove viewerCanReject viewerIsAuthor changes { ownerId kind action diff }
  } }`, { id });
  if (!proposal) throw new Error("There is no such proposal, or none that you can see.");
  const { status, author, message, summary, proposedAt, outdatedBecause, closedBy, closedAt, revision, changes } = proposal;
  const owners = changes.filter(({ action }) => action === "UPDATED").slice(0, 10);
  return [
    element("section", { class: "card stack", "aria-label": "Proposal", tabindex: "-1" },
      div("row spread", element("h2", {}, summary), span(badges[status], status)),
      element("blockquote", {}, message),
      div("row quiet", span("", `Proposed by ${author} `, relativeTime(proposedAt)), owners.map(({ kind, ownerId }) => ownerLink(kind.toLowerCase(), ownerId, "chip"))),
      outdatedBecause && element("p", { class: "notice" }, `It must be made again, since ${outdatedBecause}.`),
      closedAt && element("p", { role: "status" }, `${status[0]}${status.slice(1).toLowerCase()} by ${closedBy} `, relativeTime(closedAt), revision ? `, as revision ${revision}.` : "."),
      proposal.comment && element("blockquote", {}, proposal.comment),
      diffBlocks(changes),
      status === "OPEN" && effects(id),
      proposal.viewerIsAuthor && status !== "OPEN" && status !== "APPROVED" && editAgainButtons(id),
      !closedAt && actions(proposal, comment, closed)),
  ];
}

/** @param {string} id */
function effects(id) {
  const section = element("section", { class: "stack", "aria-label": "Impact" }, span("quiet", "Working out what it would do…"));
  load(section, async () => {
    /** @type {{proposal: null | {preview: null | import("./preview.js").Preview}}} */
    const { proposal } = await query(`query($id: ID!) { proposal(id: $id) { preview { ${previewFields} } } }`, { id });
    const preview = proposal?.preview;
    return preview && [...problemNotices(preview), ...coverageLines(preview.coverage), ...impactLines(preview)];
  });
  return section;
}

/**
 * @param {Listed & Details} proposal
 * @param {HTMLInputElement} comment
 * @param {() => Promise<unknown>} closed
 */
function actions({ id, status, viewerCanApprove, viewerCanReject, viewerIsAuthor }, comment, closed) {
  const refusals = div("stack");
  /** @param {string} call */
  const close = (call) => async () => {
    try {
      const declared = call.includes("$comment") ? "$id: ID!, $comment: String" : "$id: ID!";
      /** @type {{it: import("./saving.js").Problems}} */
      const { it } = await query(`mutation(${declared}) { it: ${call} { ${problemFields} } }`, { id, comment: comment.value.trim() || null });
      fill(refusals, problemNotices(it));
      if (it.userErrors.length === 0) await closed();
    } catch (error) {
      fill(refusals, failure(error));
    }
  };
  // Enter in the comment does nothing, since it could mean either.
  return form("stack saving", () => {}, refusals,
    viewerCanReject && element("label", {}, "Comment", comment),
    div("row",
      viewerCanApprove && element("button", { type: "button", class: "primary", click: close("approveProposal(id: $id, comment: $comment)") }, "Approve"),
      viewerCanReject && element("button", { type: "button", click: close("rejectProposal(id: $id, comment: $comment)") }, "Reject"),
      viewerIsAuthor && element("button", { type: "button", click: close("withdrawProposal(id: $id)") }, "Withdraw"),
      !viewerCanReject && status === "OPEN" && span("quiet", "It waits for someone else, who could make these changes themselves.")));
}
