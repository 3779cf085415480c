import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { expiredRequest, explainLink, launchBrowser, openPage, screenshot, startServer } from "./support.js";

let browser;
before(async () => (browser = await launchBrowser()));
after(() => browser.close());

const decide = "query($system: ID!, $input: JSON!) { decide(system: $system, input: $input) { id } }";

test("explain draws the tree by keyboard, opens a rule's source, and can be shared", async (t) => {
  const { url, graphql } = await startServer(t);
  await graphql(decide, { system: "employee-portal", input: { subject: "ana@acme.test", action: "read", resource: "/directory" } });
  const page = await openPage(t, browser, url);
  const response = await page.goto(url);
  assert.match(response.headers()["content-security-policy"], /default-src 'none'.*script-src 'self';/);
  await page.waitForFunction(() => document.querySelector("input").value === "employee-portal");
  await page.getByLabel("System").focus();
  await page.keyboard.press("Tab");
  await page.keyboard.press("Control+A");
  await page.keyboard.insertText(JSON.stringify(expiredRequest, null, 2));
  await page.keyboard.press("Control+Enter");

  await page.getByRole("heading", { name: "Denied" }).waitFor();
  assert.equal(await page.locator(".outcome.decisive").getAttribute("aria-label"), "production");
  assert.equal(await page.locator(".outcome.overruled").getAttribute("aria-label"), "employee-portal");
  await page.locator("a.entry").waitFor();
  await screenshot(page, "explain");

  await page.locator(".outcome.decisive .rule button").first().press("Enter");
  assert.equal(await page.locator("dialog .marked").textContent(), "enforce[decision] {");
  await screenshot(page, "source");
  await page.keyboard.press("Escape");
  await page.locator("dialog").waitFor({ state: "detached" });

  const other = await openPage(t, browser, url);
  await other.goto(page.url());
  await other.locator(".outcome.decisive").getByText("the token has expired").waitFor();
});

test("explain says why, shows the closest rule with its steps, proposes remedies, and logs nothing", async (t) => {
  const { url, graphql } = await startServer(t);
  await graphql(decide, { system: "employee-portal", input: { subject: "ana@acme.test", action: "read", resource: "/directory" } });
  const page = await openPage(t, browser, url);
  const request = { subject: "bo@acme.test", action: "export", resource: "/payslips/ana", context: { purpose: "audit" } };
  await page.goto(explainLink(url, "employee-portal", request));
  assert.match(await page.locator(".outcome.decisive .rule.deny .why").textContent(), /the exception "production\.bulk-export" would waive it/);
  await page.locator(".outcome.decisive .rule.deny").getByText("3 steps").click();
  await page.getByText('input.action is "export".').waitFor();
  assert.match(await page.getByLabel("Remedies").textContent(), /Grant system "employee-portal" the exception "production\.bulk-export"/);
  await page.locator("a.entry").waitFor();
  await screenshot(page, "explain-why");

  await page.getByLabel("Request").fill(JSON.stringify({ subject: "ana@acme.test", action: "write", resource: "/payslips/ana" }));
  await page.getByRole("button", { name: "Decide" }).click();
  const closest = page.locator(".rule", { hasText: "CAME CLOSEST" });
  assert.match(await closest.locator(".why").textContent(), /the role "payroll" would allow it/);
  await closest.locator(".steps ol ol .step.failed").first().waitFor();
  assert.equal(await page.getByLabel("Remedies").getByRole("listitem").count(), 2);
  await screenshot(page, "explain-closest");

  // The log keeps its order, so once this one is there, so would the console's questions be.
  const { decide: { id } } = await graphql(decide, { system: "employee-portal", input: {} });
  let logged = [];
  while (logged[0]?.id !== id) logged = (await graphql("{ decisions { nodes { id } } }")).decisions.nodes;
  assert.equal(logged.length, 2);
});

test("explain marks a waived rule, and keeps every digit", async (t) => {
  const { url } = await startServer(t);
  const page = await openPage(t, browser, url, { colorScheme: "dark" });
  await page.goto(explainLink(url, "partner-management", { subject: "ana@acme.test", action: "export", resource: "/partners" }));
  assert.match(await page.locator(".rule.waived").textContent(), /production\.bulk-export, granted by demo, expiring in 30 days/);
  await screenshot(page, "explain-dark");
  await page.getByLabel("Request").fill('{"account": 9007199254740993}');
  await page.getByRole("button", { name: "Decide" }).click();
  await page.getByRole("heading", { name: "Denied" }).waitFor();
  assert.match(await page.locator(".decision pre").textContent(), /9007199254740993/);
  await page.getByLabel("Request").fill("{oops");
  await page.getByRole("button", { name: "Decide" }).click();
  assert.match(await page.getByRole("alert").textContent(), /The request is not valid JSON/);
});

test("a logged decision is explained as it was, with the source as it was", async (t) => {
  const { url, graphql } = await startServer(t);
  await graphql(decide, { system: "employee-portal", input: expiredRequest });
  await graphql(decide, { system: "employee-portal", input: { subject: "bo@acme.test", action: "export", resource: "/payslips/ana" } });
  await graphql(`mutation { putModules(owner: "production", put: [{path: "policy/rules.rego", source: "enforce := set()"}]) { userErrors { message } } }`);
  const page = await openPage(t, browser, url);
  await page.goto(url);
  await page.getByRole("link", { name: /bo@acme.test export/ }).click();
  await page.locator(".outcome.decisive .rule.deny button").click();
  assert.match(await page.locator("dialog .source").textContent(), /No bulk exports/);
  await page.getByRole("button", { name: "Close" }).click();
  await page.getByRole("link", { name: "Show it as it would be now" }).click();
  await page.getByRole("heading", { name: "Allowed" }).waitFor();
  await page.getByText("This is not the answer that was logged.").waitFor();
  await page.getByRole("link", { name: /ana@acme.test read/ }).click();
  await page.getByText(/did not keep: \/input\/jwt/).waitFor();
});

test("coverage filters by label, calls out systems with no stack, and pages through 10,000", async (t) => {
  const { url, graphql } = await startServer(t);
  const page = await openPage(t, browser, url);
  await graphql(`mutation { updateStack(id: "global", input: {selectors: [{include: [{key: "environment"}]}]}) { userErrors { message } }
    createSystem(input: {id: "skunkworks"}) { userErrors { message } } }`);
  await page.goto(`${url}/#/coverage`);
  await page.getByText("1 system under no stack at all.").waitFor();
  assert.match(await page.getByRole("row", { name: /partner-management/ }).textContent(), /production\.bulk-export.*expires in 30 days/);
  await screenshot(page, "coverage");
  await page.getByRole("link", { name: "Show only those" }).click();
  await page.getByText("1 system", { exact: true }).waitFor();
  assert.deepEqual(await page.locator("tbody th a").allTextContents(), ["skunkworks"]);

  const changes = Array.from({ length: 10_000 }, (_, i) => ({ createSystem: { id: `app-${i + 10_000}`, labels: [{ key: "environment", value: "test" }] } }));
  await graphql("mutation($changes: [ChangeInput!]!) { applyChanges(changes: $changes) { userErrors { message } } }", { changes });
  await page.getByLabel("Only those with no stack").uncheck();
  await page.getByText("10,004 systems").waitFor();
  await page.getByRole("button", { name: "Next" }).click();
  await page.getByRole("link", { name: "app-10050" }).waitFor();
  assert.equal(await page.locator("tbody tr").count(), 50);
  await page.getByLabel("Labels").fill("environment=prod*");
  await page.keyboard.press("Enter");
  await page.getByText("2 systems", { exact: true }).waitFor();
});

test("activity shows revisions with diffs, and decisions, as they happen", async (t) => {
  const { url, graphql } = await startServer(t);
  const page = await openPage(t, browser, url);
  await page.goto(`${url}/#/activity`);
  await page.getByText("Load the ACME demo").waitFor();
  await page.getByText("Waiting for a decision.").waitFor();
  await graphql(`mutation { applyChanges(message: "Go live", changes: [{setLabels: {system: "us-employee-apps", set: [{key: "environment", value: "production"}]}}]) { userErrors { message } } }`);
  await graphql(decide, { system: "employee-portal", input: expiredRequest });
  await graphql(decide, { system: "partner-management", input: { subject: "ana@acme.test", action: "read", resource: "/partners" } });
  await page.getByText("Go live").click();
  assert.match(await page.locator(".diff .added").textContent(), /"environment": "production"/);
  await page.getByRole("link", { name: /ALLOWED.*partner-management/ }).waitFor();
  await screenshot(page, "activity");
});

test("query runs each example, and searches the schema", async (t) => {
  const { url } = await startServer(t);
  const page = await openPage(t, browser, url);
  await page.goto(`${url}/#/query`);
  const titles = await page.locator("option").allTextContents();
  assert.ok(titles.length >= 5);
  for (const label of titles.toReversed()) {
    await page.getByLabel("Example").selectOption({ label });
    await page.getByRole("button", { name: "Run" }).click();
    await page.getByLabel("Result").getByText('"data"').waitFor();
    assert.doesNotMatch(await page.getByLabel("Result").textContent(), /"errors"/, label);
  }
  await page.getByLabel("Search the schema").fill("waivedBy");
  assert.deepEqual(await page.locator(".reference summary strong").allTextContents(), ["RuleOutcome"]);
  await screenshot(page, "query");
});

test("names, messages and sources stay text", async (t) => {
  const { url, graphql } = await startServer(t);
  const markup = "<img src=x onerror=alert(1)>";
  const source = `#title: ${markup}\nenforce contains {"allowed": true, "message": "${markup}", "entz": {"${markup}"}} if { print(input.subject); input.subject == "${markup}" }`;
  await graphql(`mutation($text: String!, $source: String!) { applyChanges(message: $text, changes: [
    {createSystem: {id: "x", name: $text, labels: [{key: $text, value: $text}], modules: [{path: "p.rego", source: $source}]}}
    {grantException: {system: "x", input: {name: $text, reason: $text}}}]) { userErrors { message } } }`, { text: markup, source });
  const page = await openPage(t, browser, url);
  for (const [link, opener] of [[explainLink(url, "x", { subject: markup }), ".rule button"], [`${url}/#/coverage`], [`${url}/#/activity`, "summary"]]) {
    await page.goto(link);
    await page.getByText(markup).locator("visible=true").first().waitFor();
    if (opener) {
      await page.locator(opener).first().click();
      await page.locator("pre span").getByText(markup).first().waitFor();
    }
    assert.equal(await page.locator("main img, dialog img").count(), 0);
  }
});

test("it asks for a token when one is needed", async (t) => {
  const token = "a-token-for-the-browser-test";
  const { url } = await startServer(t, { OVERRULE_ADMIN_TOKEN: token });
  const page = await openPage(t, browser, url, { allowed: /401/ });
  await page.goto(`${url}/#/coverage`);
  await page.getByLabel("API token").fill("wrong");
  await page.keyboard.press("Enter");
  await page.getByText("The server refused that token.").waitFor();
  await screenshot(page, "sign-in");
  await page.keyboard.type(token);
  await page.keyboard.press("Enter");
  await page.getByRole("link", { name: "employee-portal" }).waitFor();
  await page.getByRole("button", { name: "Sign out" }).click();
  await page.getByLabel("API token").waitFor();
});

test("every view fits a phone", async (t) => {
  const { url, graphql } = await startServer(t);
  await graphql(decide, { system: "employee-portal", input: expiredRequest });
  const page = await openPage(t, browser, url, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
  const views = [["explain", ".outcome"], ["coverage", "tbody tr"], ["activity", "a.entry"], ["query", ".reference details"]];
  for (const [view, ready] of views) {
    await page.goto(view === "explain" ? explainLink(url, "employee-portal", expiredRequest) : `${url}/#/${view}`);
    await page.locator(ready).first().waitFor();
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, view);
    await screenshot(page, `phone-${view}`);
  }
});

test("the playground is GraphiQL, open on the examples", async (t) => {
  const { url } = await startServer(t);
  const page = await openPage(t, browser, url);
  await page.route(/^https:/, (route) => {
    const [, name, path] = /npm\/([\w-]+)@[\d.]+\/(.*)/.exec(route.request().url());
    return route.fulfill({ path: new URL(`../node_modules/${name}/${path}`, import.meta.url).pathname, headers: { "Access-Control-Allow-Origin": "*" } });
  });
  await page.goto(`${url}/playground`);
  await page.locator(".graphiql-execute-button").click();
  await page.locator(".result-window").getByText(/the token has expired/).first().waitFor();
  assert.ok((await page.locator(".graphiql-tab").count()) >= 5);
  await screenshot(page, "playground");
});

test("without its CDN, the playground lands on the query view", async (t) => {
  const { url } = await startServer(t);
  const page = await openPage(t, browser, url, { allowed: /request to https:|ERR_FAILED/ });
  await page.goto(`${url}/playground`, { waitUntil: "commit" });
  await page.getByText("GraphiQL could not be loaded").waitFor();
  await page.getByRole("button", { name: "Run" }).click();
  await page.getByLabel("Result").getByText(/the token has expired/).waitFor();
});
