import assert from "node:assert/strict";
import { test } from "node:test";
import { generate } from "@graphql-codegen/cli";
import { auditServer } from "graphql-http";
import { createClient } from "graphql-ws";
import ts from "typescript";
import WebSocket from "ws";
import { startServer } from "./support.js";

test("the endpoint passes every audit of graphql-http", async (t) => {
  const { url } = await startServer(t);
  const results = await auditServer({ url: `${url}/graphql` });
  assert.ok(results.length > 50);
  assert.deepEqual(results.filter(({ status }) => status !== "ok").map(({ name, reason }) => `${name}: ${reason}`), []);
});

test("GraphQL Code Generator makes TypeScript of the live schema", async (t) => {
  const { url } = await startServer(t);
  const [{ content }] = await generate({ schema: `${url}/graphql`, silent: true, generates: { "types.ts": { plugins: ["typescript"] } } }, false);
  assert.match(content, /export type Decision = \{/);
  assert.deepEqual(ts.transpileModule(content, { reportDiagnostics: true }).diagnostics, []);
});

test("the graphql-ws client receives a subscription, until its token is revoked", async (t) => {
  const { url, graphql } = await startServer(t, { OVERRULE_ADMIN_TOKEN: "a-token-for-the-client-test" });
  const { createToken } = await graphql(`mutation { createToken(input: {name: "ws", grants: [{role: VIEWER}]}) { secret token { id } } }`);
  const connect = (token) => {
    const client = createClient({
      url: `${url.replace("http", "ws")}/graphql`, webSocketImpl: WebSocket, retryAttempts: 0, connectionParams: { Authorization: `Bearer ${token}` },
    });
    return client.iterate({ query: "subscription { changes(afterRevision: 0) { number message } }" });
  };
  const events = connect(createToken.secret);
  assert.deepEqual((await events.next()).value.data.changes, { number: 1, message: "Load the ACME demo" });
  assert.equal((await events.next()).value.data.changes.number, 2);
  await graphql(`mutation { createSystem(input: {id: "new"}) { revision } }`);
  assert.equal((await events.next()).value.data.changes.number, 3);
  await graphql("mutation($id: ID!) { revokeToken(id: $id) { revision } }", { id: createToken.token.id });
  await assert.rejects(events.next(), (errors) => errors[0].extensions.code === "UNAUTHENTICATED");
  await assert.rejects(connect("wrong").next(), (closed) => closed.code === 4403);
});
