// A complete GraphQL client for Overrule: POST for queries, and server-sent events for subscriptions.

import { failure, fill } from "./dom.js";
import { parse } from "./json.js";

/** @typedef {{message: string, extensions?: {code?: string}}} GraphQLError */
/** @typedef {{data?: unknown, errors?: GraphQLError[]}} GraphQLResponse */
/** @typedef {{query: string, variables?: unknown, operationName?: string | null}} Operation */
/** @typedef {{title: string, query: string}} Example */

/**
 * What the server tells a page when it serves it.
 * @type {{needsToken: boolean, examples: Example[]}}
 */
export const settings = JSON.parse(document.getElementById("settings")?.textContent ?? "");

const tokenKey = "overrule.token";

/** The token lasts as long as the tab, and is never part of a URL. */
export const session = {
  get token() {
    return sessionStorage.getItem(tokenKey) ?? "";
  },
  set token(token) {
    sessionStorage.setItem(tokenKey, token);
  },
  canAdminister: !settings.needsToken,
  /** It is false if the server keeps no decision log. */
  hasLog: true,
  /** Called when the server refuses the token. */
  onRefused: () => {},
};

/**
 * @param {Operation} operation
 * @param {string} accept
 * @param {AbortSignal} [signal]
 * @param {Record<string, string>} [headers]
 */
async function post(operation, accept, signal, headers) {
  const sent = new Headers({ "Content-Type": "application/json", Accept: accept });
  if (session.token) sent.set("Authorization", `Bearer ${session.token}`);
  for (const [name, value] of Object.entries(headers ?? {})) sent.set(name, value);
  const response = await fetch("graphql", { method: "POST", headers: sent, body: JSON.stringify(operation), signal }).catch((error) => {
    throw error instanceof TypeError ? new Error("The server cannot be reached.", { cause: error }) : error;
  });
  if (response.status === 401) session.onRefused();
  return response;
}

/** @param {Response} response */
async function read(response) {
  const text = await response.text();
  if (!response.headers.get("Content-Type")?.includes("json")) throw new Error(`The server answered ${response.status}: ${text}`);
  return /** @type {GraphQLResponse} */ (parse(text));
}

/**
 * Returns a response's data, or throws its errors.
 * @param {GraphQLResponse} response
 */
export function dataOf({ data, errors }) {
  if (errors?.length) throw new Error([...new Set(errors.map((error) => error.message))].join("\n"));
  return data;
}

/**
 * Runs a query or a mutation, and returns the whole response.
 * @param {Operation} operation
 * @param {Record<string, string>} [headers]
 */
export async function send(operation, headers) {
  return read(await post(operation, "application/json", undefined, headers));
}

/**
 * Runs a query, and returns its data.
 * @template Data
 * @param {string} text
 * @param {Record<string, unknown>} [variables]
 * @returns {Promise<Data>}
 */
export async function query(text, variables) {
  return /** @type {Data} */ (dataOf(await send({ query: text, variables })));
}

/**
 * Starts an operation of any kind. It resolves once the server is listening, to the responses as they come.
 * @param {Operation} operation
 * @param {AbortSignal} signal
 * @param {Record<string, string>} [headers]
 */
export async function stream(operation, signal, headers) {
  return responsesIn(await post(operation, "text/event-stream", signal, headers));
}

/**
 * Follows a stream again whenever it ends, as it does when the server restarts.
 * @param {HTMLElement} state Shows why it ended.
 * @param {AbortSignal} signal
 * @param {() => Promise<void>} follow
 */
export async function keepTrying(state, signal, follow) {
  while (!signal.aborted) {
    await follow().catch((error) => fill(state, failure(error)));
    await new Promise((resolve) => setTimeout(resolve, 5000));
  }
}

/**
 * @param {Response} response
 * @returns {AsyncGenerator<GraphQLResponse>}
 */
async function* responsesIn(response) {
  if (!response.ok || !response.body) {
    yield await read(response);
    return;
  }
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let pending = ""; ; ) {
    const { done, value } = await reader.read();
    if (done) return;
    const lines = (pending + value).split("\n");
    pending = lines.pop() ?? "";
    for (const line of lines) {
      if (line.startsWith("data: ")) yield /** @type {GraphQLResponse} */ (parse(line.slice("data: ".length)));
    }
  }
}
