import { div, element, relativeTime, span } from "./dom.js";
import { compact } from "./json.js";
import { linkTo } from "./route.js";

/** @typedef {{id: string, systemId: string, allowed: boolean, decidedAt: string, input: import("./json.js").Json}} LoggedDecision */

export const loggedFields = "id systemId allowed decidedAt input";

/**
 * One line of a list of logged decisions, which leads to its explanation.
 * @param {LoggedDecision} decision
 */
export function loggedEntry({ id, systemId, allowed, decidedAt, input }) {
  const { subject, action, resource } = Object(input);
  const parts = [subject, action, resource].filter((part) => typeof part === "string");
  return element("li", {}, element("a", { class: "entry", href: linkTo("explain", { decision: id }) },
    div("row spread",
      span("row", span(`badge ${allowed ? "allow" : "deny"}`, allowed ? "ALLOWED" : "DENIED"), systemId),
      span("quiet", relativeTime(decidedAt))),
    span("request mono", parts.length > 0 ? parts.join(" ") : compact(input))));
}
