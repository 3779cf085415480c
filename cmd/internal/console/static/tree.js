// Draws a decision: the answer, and under it what the system and each stack said.

import { count, div, element, relativeTime, span } from "./dom.js";
import { askForRemedy } from "./exceptions.js";
import { compact, pretty } from "./json.js";
import { linkTo } from "./route.js";
import { locationFields, sourceButton } from "./source.js";
import { stepFields, stepList } from "./steps.js";

/** @typedef {import("./source.js").Location} Location */
/** @typedef {{key: string, value: string}} Label */
/** @typedef {{id: string, name: string, enforcement?: string}} Owner */
/** @typedef {{name: string, reason: string | null, grantedBy: string | null, expiresAt: string | null}} Exception */
/** @typedef {{summary: string, changes: unknown, viewerCanApply: boolean}} Remedy */
/**
 * @typedef {object} Rule
 * @property {string | null} title
 * @property {string} status
 * @property {boolean} enforced
 * @property {Location} location
 * @property {{verdict: string, message: string | null, entz: unknown[]}[]} results
 * @property {string} summary
 * @property {import("./steps.js").Step[]} steps
 * @property {Exception[]} waivedBy
 */
/**
 * @typedef {object} Outcome
 * @property {Owner} owner
 * @property {Label[]} [matchedLabels]
 * @property {string} verdict
 * @property {string} monitoredVerdict
 * @property {boolean} decisive
 * @property {boolean} overruled
 * @property {Rule[]} rules
 * @property {{location: Location}[]} closestRules
 * @property {{message: string, location: Location | null}[]} problems
 */
/**
 * @typedef {object} Decision
 * @property {boolean} allowed
 * @property {string} summary
 * @property {unknown[]} entz
 * @property {Remedy[]} remedies
 * @property {number} revision
 * @property {string} decidedAt
 * @property {null | {input: unknown, system: Outcome, stacks: Outcome[], skippedStacks: {stack: Owner, summary: string}[]}} explanation
 */

export const decisionFragments = `
fragment decision on Decision {
  allowed summary entz revision decidedAt
  remedies { summary changes viewerCanApply }
  explanation {
    input
    system { owner: system { id name } ...outcome }
    stacks { owner: stack { id name enforcement } matchedLabels { key value } ...outcome }
    skippedStacks { stack { id name } summary }
  }
}
fragment outcome on Outcome {
  verdict monitoredVerdict decisive overruled
  problems { message ${locationFields} }
  closestRules { ${locationFields} }
  rules(status: null) {
    title status enforced summary ${locationFields}
    results { verdict message entz }
    ${stepFields}
    waivedBy { name reason grantedBy expiresAt }
  }
}`;

/** @param {string} verdict */
const verdictBadge = (verdict) => span(`badge ${verdict.toLowerCase()}`, verdict);

/** @param {unknown} value */
const chip = (value) => span("chip", typeof value === "string" ? value : compact(value));

/**
 * @param {string} summary
 * @param {...(Node | Node[])} content
 */
const folded = (summary, ...content) => element("details", {}, element("summary", { class: "quiet" }, summary), ...content);

/**
 * @param {Decision} decision
 * @param {boolean} [isOfDraft]
 */
export function decisionTree({ allowed, summary, entz, remedies, revision, decidedAt, explanation }, isOfDraft = false) {
  const answer = element("section", { class: `card answer ${allowed ? "allow" : "deny"}` },
    div("row spread", element("h2", {}, allowed ? "Allowed" : "Denied"), isOfDraft ? span("quiet", "on the draft") : span("quiet", `revision ${revision} · `, relativeTime(decidedAt))),
    element("p", {}, summary),
    entz.length > 0 && div("row", span("quiet", "Entitlements"), entz.map(chip)));
  if (!explanation) return answer;
  const { input, system, stacks, skippedStacks } = explanation;
  return div("stack decision", answer,
    remedies.length > 0 && !isOfDraft && remedyCard(remedies, input),
    element("ul", { class: "tree" }, [system, ...stacks].map((outcome) => element("li", {}, outcomeCard(outcome, isOfDraft ? null : revision)))),
    skippedStacks.length > 0 && folded(`${count(skippedStacks.length, "stack")} did not apply`,
      skippedStacks.map(({ stack, summary: why }) => div("rule", span("title", stack.id), " ", why))),
    folded("The input that the rules saw", element("pre", {}, pretty(input))));
}

/**
 * @param {Remedy[]} remedies
 * @param {unknown} request
 */
function remedyCard(remedies, request) {
  return element("section", { class: "card remedies", "aria-label": "Remedies" },
    element("h2", {}, remedies.length > 1 ? "Any one of these would allow it" : "This would allow it"),
    element("ol", {}, remedies.map((remedy, i) => element("li", {},
      div("row spread", span("", remedy.summary),
        element("button", { class: i === 0 ? "primary" : "", click: () => askForRemedy(remedy, request) }, remedy.viewerCanApply ? "Apply this…" : "Ask for this…")),
      folded("The changes, for a script", element("pre", {}, pretty(remedy.changes)))))));
}

/**
 * @param {Outcome} outcome
 * @param {number | null} revision
 */
function outcomeCard({ owner, matchedLabels, verdict, monitoredVerdict, decisive, overruled, rules, closestRules, problems }, revision) {
  const monitors = owner.enforcement === "MONITOR";
  const closest = closestRules.flatMap(({ location }) => rules.filter((rule) => compact(rule.location) === compact(location)).slice(0, 1));
  const silent = rules.filter((rule) => rule.status === "NOT_FIRED" && !closest.includes(rule));
  const classes = ["card outcome", verdict.toLowerCase(), decisive && "decisive", overruled && "overruled", monitors && "monitor"];
  return element("section", { class: classes.filter(Boolean).join(" "), "aria-label": owner.id },
    div("row",
      span("quiet", matchedLabels ? "Stack" : "System"), element("a", { class: "name", href: linkTo(matchedLabels ? "stack" : "system", { id: owner.id }) }, owner.name),
      monitors ? span("badge", "ONLY MONITORS") : verdictBadge(verdict),
      decisive && span("badge decisive", "DECISIVE"),
      overruled && span("badge note", "OVERRULED"),
      monitoredVerdict === "DENY" && span("badge note", "WOULD DENY"),
      matchedLabels && span("row matched", matchedLabels.map(({ key, value }) => chip(`${key}=${value}`)))),
    rules.filter((rule) => rule.status !== "NOT_FIRED" && !closest.includes(rule)).map((rule) => ruleRow(rule, revision)),
    closest.map((rule) => ruleRow(rule, revision, true)),
    problems.map(({ message, location }) => div("notice error", message, " ", location && sourceButton(location, revision))),
    silent.length > 0 && folded(`${count(silent.length, closest.length > 0 ? "other rule" : "rule")} did not fire`, silent.map((rule) => ruleRow(rule, revision))));
}

/**
 * @param {Rule} rule
 * @param {number | null} revision
 * @param {boolean} [isClosest]
 */
function ruleRow({ title, status, enforced, location, results, summary, steps, waivedBy }, revision, isClosest = false) {
  const kind = status === "FIRED" ? (enforced ? results[0].verdict : "monitored") : status;
  return div(`rule ${kind.toLowerCase()}`,
    div("row",
      title && span("title", title),
      status === "WAIVED" && span("badge note", "WAIVED"),
      isClosest && span("badge", "CAME CLOSEST"),
      status === "ERROR" && verdictBadge("ERROR"),
      !enforced && span("badge", "MONITORED"),
      sourceButton(location, revision)),
    results.map(({ verdict, message, entz }) => div("result",
      verdict !== "ABSTAIN" && span("quiet", `${verdict.toLowerCase()}: `), message, entz.flatMap((value) => [" ", chip(value)]))),
    waivedBy.map((exception) => waiver(status === "FIRED" ? "A denial is waived by the exception " : "By the exception ", exception)),
    div("why", summary),
    steps.length > 0 && stepList(steps, revision, isClosest));
}

/**
 * @param {string} opening
 * @param {Exception} exception
 */
function waiver(opening, { name, reason, grantedBy, expiresAt }) {
  return div("waiver", opening, element("code", {}, name),
    grantedBy === null ? ", written in features.rego." : [`, granted by ${grantedBy}`, expiresAt && ", expiring ", expiresAt && relativeTime(expiresAt), `: ${reason}`]);
}
