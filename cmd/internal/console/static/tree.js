// Draws a decision: the answer, and under it what the system and each stack said.

import { count, div, element, relativeTime, span } from "./dom.js";
import { compact, pretty } from "./json.js";
import { locationFields, sourceButton } from "./source.js";

/** @typedef {import("./source.js").Location} Location */
/** @typedef {{key: string, value: string}} Label */
/** @typedef {{id: string, name: string, enforcement?: string}} Owner */
/** @typedef {{name: string, reason: string | null, grantedBy: string | null, expiresAt: string | null}} Exception */
/**
 * @typedef {object} Rule
 * @property {string | null} title
 * @property {string} status
 * @property {boolean} enforced
 * @property {Location} location
 * @property {{verdict: string, message: string | null, entz: unknown[]}[]} results
 * @property {{source: string, location: Location} | null} stoppedAt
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
 * @property {{message: string, location: Location | null}[]} problems
 */
/**
 * @typedef {object} Decision
 * @property {boolean} allowed
 * @property {string} summary
 * @property {unknown[]} entz
 * @property {number} revision
 * @property {string} decidedAt
 * @property {null | {input: unknown, system: Outcome, stacks: Outcome[], skippedStacks: {stack: Owner, summary: string}[]}} explanation
 */

export const decisionFragments = `
fragment decision on Decision {
  allowed summary entz revision decidedAt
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
  rules(status: null) {
    title status enforced ${locationFields}
    results { verdict message entz }
    stoppedAt { source ${locationFields} }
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

/** @param {Decision} decision */
export function decisionTree({ allowed, summary, entz, revision, decidedAt, explanation }) {
  const answer = element("section", { class: `card answer ${allowed ? "allow" : "deny"}` },
    div("row spread", element("h2", {}, allowed ? "Allowed" : "Denied"), span("quiet", `revision ${revision} · `, relativeTime(decidedAt))),
    element("p", {}, summary),
    entz.length > 0 && div("row", span("quiet", "Entitlements"), entz.map(chip)));
  if (!explanation) return answer;
  const { input, system, stacks, skippedStacks } = explanation;
  return div("stack decision", answer,
    element("ul", { class: "tree" }, [system, ...stacks].map((outcome) => element("li", {}, outcomeCard(outcome, revision)))),
    skippedStacks.length > 0 && folded(`${count(skippedStacks.length, "stack")} did not apply`,
      skippedStacks.map(({ stack, summary: why }) => div("rule", span("title", stack.id), " ", why))),
    folded("The input that the rules saw", element("pre", {}, pretty(input))));
}

/**
 * @param {Outcome} outcome
 * @param {number} revision
 */
function outcomeCard({ owner, matchedLabels, verdict, monitoredVerdict, decisive, overruled, rules, problems }, revision) {
  const monitors = owner.enforcement === "MONITOR";
  const silent = rules.filter((rule) => rule.status === "NOT_FIRED");
  const classes = ["card outcome", verdict.toLowerCase(), decisive && "decisive", overruled && "overruled", monitors && "monitor"];
  return element("section", { class: classes.filter(Boolean).join(" "), "aria-label": owner.id },
    div("row",
      span("quiet", matchedLabels ? "Stack" : "System"), span("name", owner.name),
      monitors ? span("badge", "ONLY MONITORS") : verdictBadge(verdict),
      decisive && span("badge decisive", "DECISIVE"),
      overruled && span("badge note", "OVERRULED"),
      monitoredVerdict === "DENY" && span("badge note", "WOULD DENY"),
      matchedLabels && span("row matched", matchedLabels.map(({ key, value }) => chip(`${key}=${value}`)))),
    rules.filter((rule) => rule.status !== "NOT_FIRED").map((rule) => ruleRow(rule, revision)),
    problems.map(({ message, location }) => div("notice error", message, " ", location && sourceButton(location, revision))),
    silent.length > 0 && folded(`${count(silent.length, "rule")} did not fire`, silent.map((rule) => ruleRow(rule, revision))));
}

/**
 * @param {Rule} rule
 * @param {number} revision
 */
function ruleRow({ title, status, enforced, location, results, stoppedAt, waivedBy }, revision) {
  const kind = status === "FIRED" ? (enforced ? results[0].verdict : "monitored") : status;
  return div(`rule ${kind.toLowerCase()}`,
    div("row",
      title && span("title", title),
      status === "WAIVED" && span("badge note", "WAIVED"),
      status === "ERROR" && verdictBadge("ERROR"),
      !enforced && span("badge", "MONITORED"),
      sourceButton(location, revision)),
    results.map(({ verdict, message, entz }) => div("result",
      verdict !== "ABSTAIN" && span("quiet", `${verdict.toLowerCase()}: `), message, entz.flatMap((value) => [" ", chip(value)]))),
    waivedBy.map((exception) => waiver(status === "FIRED" ? "A denial is waived by the exception " : "By the exception ", exception)),
    stoppedAt && status !== "WAIVED" && div("quiet", `Stopped at line ${stoppedAt.location.line}: `, element("code", {}, stoppedAt.source)));
}

/**
 * @param {string} opening
 * @param {Exception} exception
 */
function waiver(opening, { name, reason, grantedBy, expiresAt }) {
  return div("waiver", opening, element("code", {}, name),
    grantedBy === null ? ", written in features.rego." : [`, granted by ${grantedBy}`, expiresAt && ", expiring ", expiresAt && relativeTime(expiresAt), `: ${reason}`]);
}
