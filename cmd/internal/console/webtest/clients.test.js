import assert from "node:assert/strict";
import { test } from "node:test";
import { ApolloClient, gql, HttpLink, InMemoryCache } from "@apollo/client";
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

test("Apollo's default cache keeps two systems' subjects, roles and changes apart", async (t) => {
  const { url, graphql } = await startServer(t);
  for (const id of ["one", "two"]) {
    const object = { users: { ana: {} }, roles: { admin: { allow: { include: [{ actions: [`rule-${id}`], resources: ["*"] }] } }, [id]: {} }, role_bindings: { admin: { subjects: { ids: ["ana"] } }, [id]: { subjects: { ids: ["ana"] } } } };
    await graphql("mutation($id: ID!, $data: JSON) { createSystem(input: {id: $id, data: $data}) { userErrors { message } } }", { id, data: { object } });
  }
  await graphql(`mutation { updateSystem(id: "two", input: {name: "Two"}) { userErrors { message } } }`);
  /** Returns what the server sent, and what a screen would be given from the cache. */
  const ask = async (subjectKey, ownerKey) => {
    const text = `{ systems(search: "o") { nodes { id subject(id: "ana") { ${subjectKey} roles { nodes { ${subjectKey} permissions { nodes { action } } } } } } }
      revisions(owner: "two") { nodes { number changes { ${ownerKey} action } } } }`;
    const client = new ApolloClient({ link: new HttpLink({ uri: `${url}/graphql` }), cache: new InMemoryCache() });
    await client.query({ query: gql(text) });
    const cached = JSON.stringify(client.readQuery({ query: gql(text) }), (key, value) => (key === "__typename" ? undefined : value));
    return [await graphql(text), JSON.parse(cached)];
  };
  assert.deepEqual(...await ask("name", "ownerId"));
  assert.notDeepEqual(...await ask("id", "id"), "the deprecated names are what mixed them up");
});
