// The console's frame: which view the URL names, and who is signed in.

import { showAccess } from "./access.js";
import { showActivity } from "./activity.js";
import { query, session, settings } from "./api.js";
import { showCoverage } from "./coverage.js";
import { div, element, failure, fill, form, span } from "./dom.js";
import { showExplain } from "./explain.js";
import { showQuery } from "./query.js";
import { currentRoute } from "./route.js";
import { showSources } from "./sources.js";

/**
 * A view fills an element. Its signal aborts when another view takes its place.
 * @type {Map<string, (into: HTMLElement, parameters: URLSearchParams, signal: AbortSignal) => void>}
 */
const views = new Map([
  ["explain", showExplain],
  ["access", showAccess],
  ["coverage", showCoverage],
  ["activity", showActivity],
  ["sources", showSources],
  ["query", showQuery],
]);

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
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#/${name}` ? "page" : null;
  }
  document.title = `${name[0].toUpperCase()}${name.slice(1)} · Overrule`;
  if (settings.needsToken && !session.token) showSignIn();
  else views.get(name)?.(main, parameters, shown.signal);
}

/** @param {string} [problem] */
function showSignIn(problem) {
  leaveView();
  const token = element("input", { type: "password", autocomplete: "off", required: true, pattern: "\\s*[!-~]+\\s*" });
  const signIn = () => {
    session.token = token.value.trim();
    start();
  };
  fill(account);
  fill(main, div("columns aside", form("card stack", signIn,
    element("h1", {}, "This server needs a token"),
    problem && failure(problem),
    element("label", {}, "API token or OIDC JWT", token),
    element("p", { class: "quiet" }, "It is kept in this tab until you close it."),
    element("button", { class: "primary" }, "Sign in"))));
  token.focus();
}

function signOut() {
  session.token = "";
  showSignIn();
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
      /** @type {{viewer: {name: string}}} */
      const { viewer } = await query("{ viewer { name } }");
      fill(account, span("row", span("quiet", viewer.name), element("button", { class: "link", click: signOut }, "Sign out")));
    } catch (error) {
      if (session.token) showSignIn(String(error instanceof Error ? error.message : error));
      return;
    }
  }
  showView();
}

addEventListener("hashchange", () => {
  showView();
  if (!main.contains(document.activeElement)) main.focus({ preventScroll: true });
});
start();
