import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { chromium } from "playwright-core";

const cleanups = new WeakMap();

/** Like t.after, but last in, first out: a page must close before its server stops. */
function atEnd(t, cleanup) {
  if (!cleanups.has(t)) {
    cleanups.set(t, []);
    t.after(async () => {
      const failures = [];
      for (const next of cleanups.get(t)) await next().catch((error) => failures.push(error));
      if (failures.length > 0) throw failures[0];
    });
  }
  cleanups.get(t).unshift(cleanup);
}

/** Starts the real binary, which must be on the PATH, with the demo. */
export async function startServer(t, env = {}, flags = []) {
  const child = spawn("overrule", ["serve", "--demo", "--listen", "127.0.0.1:0", "--log-level", "error", "--eval-timeout", "30s", ...flags],
    { env: { ...process.env, ...env }, stdio: ["ignore", "pipe", "inherit"] });
  atEnd(t, async () => {
    child.kill();
    await once(child, "exit");
  });
  let url;
  for await (const line of createInterface(child.stdout)) {
    url = /GraphQL\s+(\S+)\/graphql/.exec(line)?.[1];
    if (url) break;
  }
  assert.ok(url, "the server did not start");
  const graphql = async (query, variables) => {
    const response = await fetch(`${url}/graphql`, {
      method: "POST",
      headers: { "Content-Type": "application/json", Authorization: `Bearer ${env.OVERRULE_ADMIN_TOKEN}` },
      body: JSON.stringify({ query, variables }),
    });
    const { data, errors } = await response.json();
    assert.equal(errors, undefined);
    assert.deepEqual(Object.values(data).flatMap((field) => field?.userErrors ?? []), []);
    return data;
  };
  return { url, graphql };
}

export function launchBrowser() {
  const executablePath = process.env.PATH.split(delimiter).map((dir) => join(dir, "chromium")).find(existsSync);
  return chromium.launch({ executablePath, args: ["--disable-background-networking", "--disable-component-update", "--disable-quic"] });
}

/** Opens a page that can reach only the server. The test fails on any console error, and on any other request. */
export async function openPage(t, browser, url, { allowed = /$^/, ...options } = {}) {
  const context = await browser.newContext({ viewport: { width: 1200, height: 800 }, ...options });
  const page = await context.newPage();
  const problems = [];
  page.setDefaultTimeout(60_000);
  page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
  page.on("pageerror", (error) => problems.push(String(error)));
  await context.route((request) => request.origin !== url, (route) => {
    problems.push(`request to ${route.request().url()}`);
    return route.abort();
  });
  atEnd(t, async () => {
    const unexpected = problems.filter((problem) => !allowed.test(problem));
    await context.close();
    assert.deepEqual(unexpected, []);
  });
  return page;
}

/** Saves a picture of the page if SCREENSHOTS names a folder. */
export async function screenshot(page, name) {
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
}

export const expiredRequest = {
  subject: "ana@acme.test",
  action: "read",
  resource: "/payslips/ana",
  jwt: "eyJhbGciOiJIUzI1NiJ9.eyJleHAiOjE3MDAwMDAwMDB9.Tn1dirMVhVocuyNwOobXchbx1hjeQZVWNwnqu6gi3s4",
};

export const explainLink = (url, system, input) => `${url}/#/explain?${new URLSearchParams({ system, input: JSON.stringify(input) })}`;

export const adminToken = "a-token-for-the-browser-test";

/** Opens a page, signed in with a new token that has one role. */
export async function signIn(t, browser, { url, graphql }, name, grant, options) {
  const { createToken } = await graphql("mutation($name: String!, $grant: RoleGrantInput!) { createToken(input: {name: $name, grants: [$grant]}) { secret } }", { name, grant });
  const page = await openPage(t, browser, url, options);
  await page.goto(url);
  await page.getByLabel("API token").fill(createToken.secret);
  await page.keyboard.press("Enter");
  await page.getByText(`token:${name}`).waitFor();
  return page;
}

/** Waits until all that a page loads has come. */
export const whenLoaded = (page) => page.waitForFunction(() =>
  document.querySelector("main h1, main .notice") && !document.querySelector("[aria-busy], ul.entries:empty"));
