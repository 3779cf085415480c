// Draws the way from a rule down to the cause of its outcome.

import { count, div, element, span } from "./dom.js";
import { compact } from "./json.js";
import { locationFields, sourceButton } from "./source.js";

/**
 * @typedef {object} Step
 * @property {number} depth
 * @property {boolean} held
 * @property {string} summary
 * @property {{location: import("./source.js").Location} | null} expression
 * @property {{name: string, defined: boolean, value: unknown}[]} values
 */

export const stepFields = `steps { depth held summary expression { ${locationFields} } values { name defined value } }`;

/**
 * @param {Step[]} steps
 * @param {number | null} revision
 * @param {boolean} isOpen
 */
export function stepList(steps, revision, isOpen) {
  const hasPrints = steps.some(({ summary }) => summary.startsWith("print: "));
  // A stack may have hundreds of rules, so their steps are drawn only when opened.
  const draw = () => details.children.length === 1 && details.append(nested(steps, revision));
  const details = element("details", { class: "steps", open: isOpen || hasPrints, toggle: draw },
    element("summary", { class: "quiet" }, count(steps.length, "step")));
  return details;
}

/**
 * @param {Step[]} steps
 * @param {number | null} revision
 * @returns {HTMLElement}
 */
function nested(steps, revision) {
  const items = [];
  for (let start = 0, end = 1; start < steps.length; start = end++) {
    while (end < steps.length && steps[end].depth > steps[start].depth) end++;
    const below = steps.slice(start + 1, end);
    items.push(element("li", {}, stepRow(steps[start], revision), below.length > 0 && nested(below, revision)));
  }
  return element("ol", {}, items);
}

/**
 * @param {Step} step
 * @param {number | null} revision
 */
function stepRow({ held, summary, expression, values }, revision) {
  return div(`step ${held ? "held" : "failed"}`,
    element("span", { class: "mark", role: "img", "aria-label": held ? "Held" : "Did not hold" }, held ? "✓" : "✗"),
    div("", summary, " ", expression && sourceButton(expression.location, revision),
      values.length > 0 && div("values quiet", values.map(({ name, defined, value }) =>
        span("", element("code", {}, name), defined ? ` = ${compact(value)}` : " is undefined")))));
}
