// The console's frame: which view the URL names, and who is signed in.

import { showAccess } from "./access.js";
import { showActivity } from "./activity.js";
import { query, send, session, settings } from "./api.js";
import { showCoverage } from "./coverage.js";
import { capital, count, div, element, failure, fill, form, messageOf, openDialog, span, updateRelativeTimes } from "./dom.js";
import { draftPlaces, forgetDrafts } from "./drafts.js";
import { showEditor } from "./editor.js";
import { showExplain } from "./explain.js";
import { countWaiting, showInbox } from "./inbox.js";
import { showLabels } from "./labels.js";
import { showLibrary } from "./owner.js";
import { showOwners } from "./owners.js";
import { showQuery } from "./query.js";
import { currentRoute } from "./route.js";
import { showRuleForm } from "./ruleform.js";
import { showSelectors } from "./selectors.js";
import { showSources } from "./sources.js";
import { showStack } from "./stack.js";
import { showSystem } from "./system.js";

/**
 * A view fills an element. Its signal aborts when another view takes its place.
 * @type {Map<string, (into: HTMLElement, parameters: URLSearchParams, signal: AbortSignal) => void>}
 */
const views = new Map([
  ["explain", showExplain],
  ["systems", showOwners("system")],
  ["stacks", showOwners("stack")],
  ["libraries", showOwners("library")],
  ["system", showSystem],
  ["stack", showStack],
  ["library", showLibrary],
  ["edit", showEditor],
  ["rule", showRuleForm],
  ["labels", showLabels],
  ["selectors", showSelectors],
  ["inbox", showInbox],
  ["access", showAccess],
  ["coverage", showCoverage],
  ["activity", showActivity],
  ["sources", showSources],
  ["query", showQuery],
]);

/** The link in the top bar that a view lies under, where that is not its own. */
const sections = new Map([["system", "systems"], ["labels", "systems"], ["stack", "stacks"], ["selectors", "stacks"]]);

const main = /** @type {HTMLElement} */ (document.getElementById("view"));
const account = /** @type {HTMLElement} */ (document.getElementById("account"));
let shown = new AbortController();

function leaveView() {
  shown.abort();
  shown = new AbortController();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

function showView() {
  leaveView();
  const { view, parameters } = currentRoute();
  const name = views.has(view) ? view : "explain";
  for (const link of document.querySelectorAll(".top nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#/${sections.get(name) ?? name}` ? "page" : null;
  }
  document.title = `${capital(name)} · Overrule`;
  if (needsSignIn()) return showSignIn();
  views.get(name)?.(main, parameters, shown.signal);
  countWaiting();
}

const needsSignIn = () => settings.needsToken && !session.token;

/** @param {string} [problem] */
function showSignIn(problem) {
  leaveView();
  const token = element("input", { type: "password", autocomplete: "off", required: true, pattern: "\\s*[!-~]+\\s*" });
  const signIn = () => {
    session.token = token.value.trim();
    start();
  };
  fill(account);
  fill(/** @type {HTMLElement} */ (document.getElementById("waiting")));
  fill(main, div("columns aside", form("card stack", signIn,
    element("h1", {}, "This server needs a token"),
    problem && failure(problem),
    element("label", {}, "API token or OIDC JWT", token),
    element("p", { class: "quiet" }, "It is kept in this tab until you close it."),
    element("button", { class: "primary" }, "Sign in"))));
  token.focus();
}

function signOut() {
  forgetDrafts();
  session.token = "";
  showSignIn();
}

function askToSignOut() {
  const drafts = draftPlaces().length;
  if (drafts === 0) return signOut();
  openDialog("Sign out", "medium", element("p", {}, `That discards ${count(drafts, "draft")} that you have not saved.`),
    div("row", element("button", { class: "primary", click: signOut }, "Discard and sign out")));
}

session.onRefused = () => {
  const hadToken = Boolean(session.token);
  settings.needsToken = true;
  session.token = "";
  if (hadToken || !main.querySelector("[type=password]")) showSignIn(hadToken ? "The server refused that token." : undefined);
};

async function start() {
  if (settings.needsToken && session.token) {
    try {
      /** @type {{viewer: {name: string, canAdminister: boolean}}} */
      const { viewer } = await query("{ viewer { name canAdminister } }");
      session.canAdminister = viewer.canAdminister;
      fill(account, span("row", span("quiet", viewer.name), element("button", { class: "link", click: askToSignOut }, "Sign out")));
    } catch (error) {
      if (session.token) showSignIn(messageOf(error));
      return;
    }
  }
  if (!needsSignIn()) session.hasLog = await hasLog();
  showView();
}

async function hasLog() {
  const { errors } = await send({ query: "{ decisions(first: 0) { pageInfo { hasNextPage } } }" }).catch(() => ({ errors: [] })); // a view will say why
  return errors?.[0]?.extensions?.code !== "INVALID";
}

addEventListener("hashchange", () => {
  showView();
  if (!main.contains(document.activeElement)) main.focus({ preventScroll: true });
});
// A stream for this in every tab would use up the few connections that a browser allows to one server.
setInterval(() => document.hidden || needsSignIn() || countWaiting(), 30_000);
setInterval(updateRelativeTimes, 10_000);
start();
