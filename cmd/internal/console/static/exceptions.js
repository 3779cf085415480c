// Exceptions: the list of them, and the dialogs that ask for, grant and revoke one.

import { query, session } from "./api.js";
import { div, element, form, load, openDialog, relativeTime, settled, span } from "./dom.js";
import { linkTo, ownerLink, refresh } from "./route.js";
import { savingPanel } from "./saving.js";

/**
 * @typedef {object} Exception
 * @property {string} name
 * @property {{id: string}} system
 * @property {boolean} active
 * @property {string | null} reason
 * @property {string | null} grantedBy
 * @property {string | null} requestedBy
 * @property {string | null} expiresAt
 * @property {string | null} lastWaivedAt
 */
/** @typedef {{name: string, reason: string, expiresAt?: string | null}} Grant */
/** @typedef {{grantException?: {system: string, input: Grant}}} Change */

export const exceptionFields = "name system { id } active reason grantedBy requestedBy expiresAt lastWaivedAt";

/**
 * @param {{active: boolean, expiresAt: string | null}} exception
 * @returns {HTMLElement}
 */
export function expiry({ active, expiresAt }) {
  const week = 7 * 24 * 3600 * 1000;
  if (!expiresAt) return span("quiet", active ? "no expiry" : "conditional");
  const left = Date.parse(expiresAt) - Date.now();
  const shown = span(left < week ? "badge note" : "quiet", active ? "expires " : "expired ", relativeTime(expiresAt));
  if (active && left > 0 && left < week) setTimeout(() => shown.replaceWith(expiry({ active: false, expiresAt })), left);
  return shown;
}

/**
 * @param {Exception} exception
 * @param {boolean} namesSystem
 */
export function exceptionEntry(exception, namesSystem) {
  const { name, system, reason, grantedBy, requestedBy, lastWaivedAt } = exception;
  return element("li", {}, div("entry",
    div("row spread",
      span("row", namesSystem && ownerLink("system", system.id), element("code", {}, name), expiry(exception)),
      grantedBy !== null && span("row",
        element("button", { class: "link", "aria-label": `Renew ${name}`, click: () => askForException(system.id, { name, reason: reason ?? "" }) }, "Renew"),
        element("button", { class: "link", "aria-label": `Revoke ${name}`, click: () => revoke(system.id, name) }, "Revoke"))),
    reason && element("p", {}, reason),
    div("quiet", grantedBy === null ? "Written in features.rego" : `${requestedBy ? `Asked for by ${requestedBy}, granted` : "Granted"} by ${grantedBy}`,
      lastWaivedAt ? [" · last waived a rule ", relativeTime(lastWaivedAt)] : session.hasLog && " · has waived nothing in the log")));
}

/**
 * @param {string} system
 * @param {string} name
 */
async function viewerCanGrant(system, name) {
  /** @type {{system: null | {viewerCanGrant: boolean}}} */
  const found = await query("query($system: ID!, $name: String!) { system(id: $system) { viewerCanGrant(name: $name) } }", { system, name })
    .catch(() => ({ system: null })); // the dialog's own check will say what is wrong
  return found.system?.viewerCanGrant ?? false;
}

/**
 * @param {string} system
 * @param {string} name
 */
async function revoke(system, name) {
  const saving = savingPanel({
    changes: () => [{ revokeException: { system, name } }], saved: refresh, canApply: await viewerCanGrant(system, name), verbs: { save: "Revoke", propose: "Propose" },
  });
  openDialog(`Revoke ${name} from ${system}`, "medium", form("stack", saving.submit, saving.panel));
}

/**
 * @param {string} system
 * @param {Grant} grant What the dialog starts with.
 * @param {string[]} [names] The ones that its stacks look for.
 */
export async function askForException(system, grant, names = []) {
  const name = element("input", { list: "exception-names", required: true, autocomplete: "off", spellcheck: "false", value: grant.name });
  const field = div("", element("label", {}, "Exception", name), element("datalist", { id: "exception-names" }, names.map((value) => element("option", { value }))));
  openRequest(`An exception for ${system}`, field, () => [{ grantException: { system, input: { ...grant, name: name.value.trim() } } }],
    grant.reason, await viewerCanGrant(system, grant.name));
}

/**
 * @param {{summary: string, changes: unknown, viewerCanApply: boolean}} remedy
 * @param {unknown} request The one that was denied.
 */
export function askForRemedy({ summary, changes, viewerCanApply }, request) {
  const { subject, action, resource } = Object(request);
  const isPlain = [subject, action, resource].every((part) => typeof part === "string");
  // How long an exception lasts is for the dialog to say.
  const what = summary.replace(/,? (for \d+ days|until \d{4}-\d\d-\d\d \d\d:\d\d UTC)(?=;|\.$)/g, "");
  openRequest(viewerCanApply ? "Allow this request" : "Ask for this request to be allowed", element("p", {}, what), () => /** @type {Change[]} */ (changes),
    isPlain ? `${subject} needs to ${action} ${resource}` : "A request that is needed was denied", viewerCanApply);
}

/**
 * Each exception among the changes gets the dialog's reason and expiry.
 * @param {string} title
 * @param {HTMLElement} subject What is asked for.
 * @param {() => Change[]} changes
 * @param {string} firstReason
 * @param {boolean} canApply
 */
function openRequest(title, subject, changes, firstReason, canApply) {
  const reason = element("input", { required: true, pattern: ".*\\S.*", autocomplete: "off", value: firstReason });
  const { field: lasts, expiresAt } = periodField();
  /** @param {Change} change */
  const amended = ({ grantException: grant, ...other }) =>
    (grant ? { grantException: { system: grant.system, input: { name: grant.input.name, reason: reason.value.trim(), expiresAt: expiresAt() } } } : other);
  const grants = changes().some((change) => change.grantException);
  const saving = savingPanel({
    changes: () => changes().map(amended), message: () => reason.value.trim(), saved: refresh, canApply, asProposals,
    verbs: { save: grants ? "Grant" : "Apply", propose: "Send request" },
  });
  const earlier = element("div", { class: "stack", "aria-live": "polite" });
  const showEarlier = settled(() => load(earlier, () => earlierGrants(changes())));
  const fields = form("stack", saving.submit, subject, earlier, element("label", {}, "Reason", reason), grants && lasts, saving.panel);
  const checkIfFilled = () => {
    showEarlier();
    if (fields.checkValidity()) saving.changed();
  };
  fields.addEventListener("input", checkIfFilled);
  openDialog(title, "medium", fields);
  fields.querySelector("input")?.select();
  checkIfFilled();
}

/**
 * Each exception may be another stack's, whose owner can approve only a proposal that holds nothing else.
 * @param {unknown[]} changes
 */
function asProposals(changes) {
  const isGrant = (/** @type {unknown} */ change) => "grantException" in Object(change);
  return [changes.filter((change) => !isGrant(change)), ...changes.filter(isGrant).map((grant) => [grant])].filter((part) => part.length > 0);
}

/**
 * Tells of the same exceptions, if the system holds them or has asked for them.
 * @param {Change[]} changes All are to one system.
 */
async function earlierGrants(changes) {
  const grants = changes.flatMap(({ grantException }) => grantException ?? []);
  if (grants.length === 0) return [];
  const names = grants.map(({ input }) => input.name);
  const notices = await Promise.all([replacedGrants(grants[0].system, names), waitingRequests(grants[0].system, names)]);
  return notices.flat();
}

/**
 * @param {string} id The system's.
 * @param {string[]} names
 */
async function waitingRequests(id, names) {
  /** @typedef {{ownerId: string, edits: {part: string, path: string, action: string}[]}} OwnerChange */
  /** @type {{proposals: {nodes: {id: string, author: string, proposedAt: string, changes: OwnerChange[]}[]}}} */
  const { proposals } = await query("query($id: ID!) { proposals(owner: $id, status: OPEN) { nodes { id author proposedAt changes { ownerId edits { part path action } } } } }", { id });
  return proposals.nodes.flatMap((proposal) => {
    const edits = proposal.changes.find(({ ownerId }) => ownerId === id)?.edits ?? [];
    const asked = edits.filter(({ part, path, action }) => part === "EXCEPTION" && action !== "DELETED" && names.includes(path));
    return asked.map(({ path }) => element("p", { class: "notice" }, `${proposal.author} asked for ${path} `, relativeTime(proposal.proposedAt), ". ",
      element("a", { href: linkTo("inbox", { id: proposal.id }) }, "That request"), " is still open."));
  });
}

/**
 * @param {string} id The system's.
 * @param {string[]} names
 */
async function replacedGrants(id, names) {
  /** @type {{system: null | {features: {exceptions: Exception[]}}}} */
  const { system } = await query(`query($id: ID!) { system(id: $id) { features { exceptions { ${exceptionFields} } } } }`, { id });
  const held = system?.features.exceptions.filter(({ name, active, grantedBy }) => active && grantedBy !== null && names.includes(name));
  return (held ?? []).map(({ name, expiresAt }) =>
    element("p", { class: "notice" }, `This replaces the grant of ${name} that it holds, which `, expiresAt ? ["expires ", relativeTime(expiresAt), "."] : "never expires."));
}

function periodField() {
  const until = element("input", { type: "datetime-local", step: "1", required: true, disabled: true });
  const untilField = element("label", { hidden: true }, "Until", until);
  const choices = [["1", "1 day"], ["7", "7 days"], ["30", "30 days"], ["90", "90 days"], ["until", "Until a set time"], ["ever", "Until it is revoked"]];
  const period = element("select", {}, choices.map(([value, text]) => element("option", { value, selected: value === "30" }, text)));
  period.addEventListener("input", () => {
    until.disabled = period.value !== "until";
    untilField.hidden = until.disabled;
  });
  const expiresAt = () => {
    if (period.value === "ever") return null;
    const minute = 60_000;
    const inDays = Math.floor(Date.now() / minute) * minute + Number(period.value) * 24 * 60 * minute;
    return new Date(period.value === "until" ? until.value : inDays).toISOString();
  };
  return { field: div("pair", element("label", {}, "Lasts", period), untilField), expiresAt };
}
