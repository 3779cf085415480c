// Draws what some changes would do: to coverage, to tests and to decisions.

import { count, div, element, span } from "./dom.js";
import { compact } from "./json.js";
import { ownerLink } from "./route.js";

/** @typedef {import("./source.js").Location & {column: number, endLine: number | null, endColumn: number | null}} Span */
/** @typedef {{code: string, message: string, field?: string[] | null, location: Span | null}} Problem */
/** @typedef {{stack: string, entering: string[], leaving: string[]}} Coverage */
/** @typedef {{newlyDenied: number, newlyAllowed: number, entzChanged: number}} Counts */
/** @typedef {{owner: string, tests: {name: string, status: string, error: string | null}[], userErrors: {message: string}[]}} TestReport */
/**
 * @typedef {object} Impact
 * @property {number} replayed
 * @property {number} skipped
 * @property {string[]} gaps
 * @property {(Counts & {system: string})[]} bySystem
 * @property {{system: string, input: unknown, before: {summary: string}, after: {summary: string}}[]} samples
 */
/** @typedef {{userErrors: Problem[], warnings: Problem[], viewerCanApply: boolean, coverage: Coverage[], changes: {diff: string}[]}} Check */
/** @typedef {Check & {tests: TestReport[], testsComplete: boolean, impact: null | Impact & Counts}} Preview */

const spanFields = "location { owner path file line column endLine endColumn }";
const countFields = "newlyDenied newlyAllowed entzChanged";

export const problemFields = `userErrors { code message field ${spanFields} } warnings { code message ${spanFields} }`;
export const checkFields = `${problemFields} viewerCanApply coverage { stack entering leaving } changes { diff }`;
export const previewFields = `${checkFields} testsComplete tests { owner tests { name status error } userErrors { message } }
  impact { replayed skipped gaps ${countFields} bySystem { system ${countFields} } samples { system input before { summary } after { summary } } }`;

/**
 * @param {Problem} problem
 * @param {boolean} isError
 */
export const problemNotice = ({ message, location }, isError) =>
  element("p", { class: isError ? "notice error" : "notice", role: isError ? "alert" : undefined }, location && span("mono", `${location.file}:${location.line} `), message);

/** @param {{userErrors: Problem[], warnings: Problem[]}} found */
export const problemNotices = ({ userErrors, warnings }) =>
  [...userErrors.map((error) => problemNotice(error, true)), ...warnings.map((warning) => problemNotice(warning, false))];

/** @param {string[]} ids */
const someSystems = (ids) => [...ids.slice(0, 12).flatMap((id) => [" ", ownerLink("system", id, "chip")]), ids.length > 12 && ` and ${ids.length - 12} more`];

/** @param {Coverage[]} coverage */
export const coverageLines = (coverage) => coverage.flatMap(({ stack, entering, leaving }) => [
  entering.length > 0 && element("p", {}, "Stack ", element("strong", {}, stack), " would apply to", someSystems(entering)),
  leaving.length > 0 && element("p", {}, "Stack ", element("strong", {}, stack), " would stop applying to", someSystems(leaving)),
]);

/** @param {Counts} counts */
const countBadges = ({ newlyAllowed, newlyDenied, entzChanged }) => [
  newlyAllowed > 0 && span("badge allow", `${newlyAllowed.toLocaleString()} denied → allowed`),
  newlyDenied > 0 && span("badge deny", `${newlyDenied.toLocaleString()} allowed → denied`),
  entzChanged > 0 && span("badge note", `${entzChanged.toLocaleString()} with other entitlements`),
];

/** @param {Preview} preview */
export function impactLines({ tests, testsComplete, impact }) {
  if (!impact) return [];
  const isUnchanged = impact.newlyAllowed + impact.newlyDenied + impact.entzChanged === 0;
  return [
    impact.replayed === 0
      ? element("p", {}, "No logged decision could be replayed, so the impact is not known.")
      : div("row", `Of ${count(impact.replayed, "logged decision")} replayed${isUnchanged ? ", none would change." : ":"}`, countBadges(impact)),
    impact.skipped > 0 && element("p", { class: "quiet" }, `${impact.skipped.toLocaleString()} could not be, since the log masked a value that the rules may read.`),
    ...impact.gaps.map((gap) => element("p", { class: "notice" }, gap)),
    ...(impact.bySystem.length > 1 ? impact.bySystem.slice(0, 10).map((system) => div("row", ownerLink("system", system.system), countBadges(system))) : []),
    impact.samples.length > 0 && element("details", {}, element("summary", { class: "quiet" }, count(impact.samples.length, "example")),
      impact.samples.map(({ system, input, before, after }) =>
        div("rule", div("mono", `${system}: ${compact(input)}`), div("", span("quiet", "Before: "), before.summary), div("", span("quiet", "After: "), after.summary)))),
    ...tests.map(testLine),
    !testsComplete && element("p", { class: "notice" }, "The time ran out before all tests had run."),
  ];
}

/** @param {TestReport} report */
function testLine({ owner, tests, userErrors }) {
  const failed = tests.filter(({ status }) => status === "FAILED" || status === "ERROR");
  const reasons = [...userErrors.map(({ message }) => message), ...failed.map(({ name, error }) => `${name} fails${error ? `: ${error}` : ""}`)];
  return reasons.length > 0
    ? element("p", { class: "notice error" }, `Tests of ${owner}:\n${reasons.join("\n")}`)
    : element("p", {}, `Tests of ${owner}: ${tests.filter(({ status }) => status === "PASSED").length} passed.`);
}
