// Loads GraphiQL from its CDN. If that fails, the console's query view takes its place.

import { send, session, settings, stream } from "./api.js";

/** @typedef {import("./api.js").Operation} Operation */
/**
 * What the CDN's scripts put on the window.
 * @typedef {object} Loaded
 * @property {{createElement: (component: unknown, properties: object) => unknown}} React
 * @property {{createRoot: (element: Element | null) => {render: (tree: unknown) => void}}} ReactDOM
 * @property {unknown} GraphiQL
 */

const cdn = "https://cdn.jsdelivr.net/npm/";
const files = [
  ["graphiql@4.1.2/graphiql.min.css", "sha384-1el1QShFBnnXTx9x/Cprg82hZWKt0ry29OAYIXt05swbi0KcZDFoj0CWguMpopJr"],
  ["react@18.2.0/umd/react.production.min.js", "sha384-tMH8h3BGESGckSAVGZ82T9n90ztNXxvdwvdM6UoR56cYcf+0iGXBliJ29D+wZ/x8"],
  ["react-dom@18.2.0/umd/react-dom.production.min.js", "sha384-bm7MnzvK++ykSwVJ2tynSE5TRdN+xL418osEVF2DE/L/gfWHj91J2Sphe582B1Bh"],
  ["graphiql@4.1.2/graphiql.min.js", "sha384-9XdHu7ajgGJziD4J1zNBKQ842Q/+zZfDv+ib1eMhZWBH6hPAs806x+Jbcf0yNO6B"],
];

/** @param {string[]} file Its path and its hash. */
function loadFile([path, integrity]) {
  // Scripts with async off download together and run in order.
  const element = path.endsWith(".css")
    ? Object.assign(document.createElement("link"), { rel: "stylesheet", href: cdn + path })
    : Object.assign(document.createElement("script"), { src: cdn + path, async: false });
  return new Promise((onload, onerror) => document.head.append(Object.assign(element, { integrity, crossOrigin: "anonymous", onload, onerror })));
}

/**
 * @param {Operation} operation
 * @param {{headers?: Record<string, string>, documentAST?: {definitions: {operation?: string}[]}}} [options]
 */
async function fetcher(operation, options) {
  if (!options?.documentAST?.definitions.some((definition) => definition.operation === "subscription")) return send(operation, options?.headers);
  const stopped = new AbortController();
  const responses = await stream(operation, stopped.signal, options.headers);
  // GraphiQL stops a subscription by calling return, which a generator would put off until its next event.
  const iterator = {
    next: () => responses.next().catch((error) => (stopped.signal.aborted ? { done: true } : Promise.reject(error))),
    return: () => stopped.abort(),
    [Symbol.asyncIterator]: () => iterator,
  };
  return iterator;
}

try {
  const patience = 8000;
  await Promise.race([Promise.all(files.map(loadFile)), new Promise((_, reject) => setTimeout(reject, patience))]);
  const { React, ReactDOM, GraphiQL } = /** @type {Loaded} */ (/** @type {unknown} */ (window));
  const headers = settings.needsToken && !session.token ? '{"Authorization": "Bearer YOUR_TOKEN"}' : undefined;
  ReactDOM.createRoot(document.getElementById("graphiql")).render(React.createElement(GraphiQL, {
    fetcher,
    defaultHeaders: headers,
    defaultEditorToolsVisibility: headers ? "headers" : false,
    defaultTabs: settings.examples.map(({ query }) => ({ query, headers })),
  }));
} catch {
  location.replace("./#/query?offline=1");
}
