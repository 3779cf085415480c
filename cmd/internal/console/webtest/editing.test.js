import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { adminToken, launchBrowser, openPage, screenshot, signIn, startServer, whenLoaded } from "./support.js";

let browser;
before(async () => (browser = await launchBrowser()));
after(() => browser.close());

const decide = "query($system: ID!, $input: JSON!) { decide(system: $system, input: $input) { allowed } }";
const reading = { system: "employee-portal", input: { subject: "ana@acme.test", action: "read", resource: "/directory" } };
const exporting = { subject: "bo@acme.test", action: "export", resource: "/payslips/ana" };

test("the pages of a system and a stack show rules, coverage, exceptions, counts and history", async (t) => {
  const { url, graphql } = await startServer(t);
  await graphql(decide, reading);
  await graphql(decide, { system: "employee-portal", input: exporting });
  await graphql(decide, { system: "partner-management", input: { subject: "ana@acme.test", action: "export", resource: "/partners" } });
  const page = await openPage(t, browser, url);
  await page.goto(`${url}/#/systems`);
  await whenLoaded(page);
  await screenshot(page, "systems");
  await page.getByRole("link", { name: "employee-portal" }).click();
  await page.getByLabel("Rules").getByRole("link", { name: "A role allows it" }).waitFor();
  await whenLoaded(page);
  assert.deepEqual(await page.locator(".tile strong").allTextContents(), ["1", "1", "0"]);
  await page.getByLabel("History").getByText("Load the ACME demo").waitFor();
  await screenshot(page, "system");

  await page.getByLabel("Coverage").getByRole("link", { name: "production", exact: true }).click();
  await page.getByRole("row", { name: /No bulk exports/ }).waitFor();
  assert.deepEqual((await page.getByRole("row", { name: /No bulk exports/ }).locator("td").allTextContents()).slice(0, 2), ["1", "1"]);
  assert.match(await page.getByLabel("Systems that it misses").getByRole("listitem").textContent(), /us-employee-apps.*has no label that matches environment/);
  await whenLoaded(page);
  await screenshot(page, "stack");
  await page.getByRole("button", { name: "Revoke production.bulk-export" }).click();
  await page.getByRole("button", { name: "Revoke", exact: true }).click();
  await page.getByText("No system that you can see holds one.").waitFor();

  await page.goto(`${url}/#/system?id=partner-management`);
  await page.getByLabel("History").getByText("Load the ACME demo").click();
  await page.getByRole("button", { name: "Compare with now" }).click();
  await page.getByText("From revision 1 to now").waitFor();
  assert.match((await page.locator(".diff .removed").allTextContents()).join(), /production\.bulk-export/);
});

test("the editor marks a mistake, formats, tries and previews a draft, keeps it, and saves it", async (t) => {
  const { url, graphql } = await startServer(t);
  await graphql(decide, reading);
  const page = await openPage(t, browser, url);
  await page.goto(`${url}/#/system?id=employee-portal`);
  await page.getByRole("link", { name: "New module" }).click();
  await page.getByLabel("Rego").waitFor();
  await screenshot(page, "editor-empty");
  await page.getByLabel("Rego").focus();
  await page.keyboard.type('enforce contains {"denied":true, "message": "closed"} if {\nlowr(input.action) == "read"\n}');
  await page.getByLabel("Mistakes").getByText(/undefined function lowr/).waitFor();
  assert.equal(await page.locator(".sheet .wrong").textContent(), "lowr(input.action)");
  assert.equal(await page.locator(".numbers .wrong").textContent(), "2\n");
  await screenshot(page, "editor-mistake");
  await page.getByRole("button", { name: "Line 2" }).click();
  for (let i = 0; i < 3; i++) await page.keyboard.press("ArrowRight");
  await page.keyboard.type("e");
  await page.getByRole("button", { name: "Format" }).click();
  const tidy = 'enforce contains {"denied": true, "message": "closed"} if {\n\tlower(input.action) == "read"\n}\n';
  await page.waitForFunction((text) => document.querySelector(".code textarea").value === text, tidy);

  await page.reload();
  assert.equal(await page.getByLabel("Rego").inputValue(), tidy);
  await page.waitForFunction(() => document.querySelector("textarea[rows]").value.includes("/directory"));
  await page.getByRole("button", { name: "Decide" }).click();
  await page.getByRole("heading", { name: "Denied" }).waitFor();
  await page.getByRole("button", { name: "Preview impact" }).click();
  await page.getByText("1 allowed → denied").waitFor();
  await screenshot(page, "editor");
  await page.getByRole("button", { name: "policy/new.rego:1" }).first().click();
  assert.match(await page.locator("dialog .marked").textContent(), /closed/);
  await page.keyboard.press("Escape");

  assert.equal((await graphql(decide, reading)).decide.allowed, true);
  await page.getByLabel("Why, for history").fill("Close for the weekend");
  await page.keyboard.press("Control+Enter");
  await page.getByLabel("History").getByText("Close for the weekend").waitFor();
  assert.equal((await graphql(decide, reading)).decide.allowed, false);
});

test("a draft does not overwrite a colleague's edit unless it is told to", async (t) => {
  const { url, graphql } = await startServer(t);
  const page = await openPage(t, browser, url);
  await page.goto(`${url}/#/edit?owner=acme&path=acme.rego`);
  await page.getByLabel("Rego").waitFor();
  const source = await page.getByLabel("Rego").inputValue();
  await page.getByLabel("Rego").fill(`${source}\nmine := 1\n`);
  await graphql("mutation($source: String!) { putModules(owner: \"acme\", put: [{path: \"acme.rego\", source: $source}]) { userErrors { message } } }", { source: `${source}\ntheirs := 1\n` });
  await page.getByRole("button", { name: "Save" }).click();
  await page.getByRole("button", { name: "Show theirs" }).click();
  await page.locator("dialog").getByText("theirs := 1").waitFor();
  await page.getByRole("button", { name: "Let my draft replace it" }).click();
  await page.getByRole("button", { name: "Save" }).click();
  await page.getByLabel("Used by").getByRole("link").first().waitFor();
  await whenLoaded(page);
  await screenshot(page, "library");
  assert.match((await graphql('{ library(id: "acme") { modules { source } } }')).library.modules[0].source, /mine := 1/);
});

test("a reader builds a rule in the form and proposes it, and an owner rejects it", async (t) => {
  const server = await startServer(t, { OVERRULE_ADMIN_TOKEN: adminToken });
  const reader = await signIn(t, browser, server, "auditor", { role: "VIEWER", scope: "production" });
  await reader.goto(`${server.url}/#/stack?id=production`);
  await reader.getByRole("link", { name: "Add a rule from the library" }).click();
  await reader.getByRole("combobox", { name: "Rule", exact: true }).selectOption({ label: "Day of the week" });
  await reader.getByLabel("Timezone").fill("Mars");
  await reader.getByText(/must be an IANA time zone/).waitFor();
  assert.equal(await reader.locator(".mistake:not(:empty)").count(), 2);
  await screenshot(reader, "rule-mistakes");
  await reader.getByLabel("Timezone").fill("Asia/Tokyo");
  await reader.getByLabel("Sunday").check();
  await reader.getByLabel("The rule", { exact: true }).getByText('"days":["Sunday"]').waitFor();
  await screenshot(reader, "rule");
  await reader.getByRole("button", { name: "Try it in the editor" }).click();
  await reader.getByText("Your roles do not let you make this change yourself.").waitFor();
  assert.equal(await reader.getByRole("button", { name: "Save" }).count(), 0);
  await reader.getByLabel("Why, for history").fill("Nobody works on Sundays");
  await reader.getByRole("button", { name: "Propose" }).click();
  await reader.getByText("It waits for someone else").waitFor();

  const owner = await signIn(t, browser, server, "security", { role: "OWNER", scope: "production" }, { colorScheme: "dark" });
  await owner.goto(`${server.url}/#/stack?id=production`);
  await owner.getByLabel("Waiting for approval").getByRole("link").click();
  await owner.locator(".diff .added").getByText("match_day_of_week").waitFor();
  await whenLoaded(owner);
  await screenshot(owner, "inbox-dark");
  await owner.getByRole("button", { name: "Reject" }).click();
  await reader.getByRole("status").getByText("Rejected by token:security").waitFor();
  await reader.getByRole("button", { name: "Edit policy/match_day_of_week.rego again" }).click();
  assert.match(await reader.getByLabel("Rego").inputValue(), /Asia\/Tokyo/);
});

test("labels and selectors show their effect as they are typed", async (t) => {
  const { url, graphql } = await startServer(t);
  const page = await openPage(t, browser, url);
  await page.goto(`${url}/#/labels?system=us-employee-apps`);
  await page.getByRole("button", { name: "Add a label" }).waitFor();
  const keys = await page.getByLabel("Key").evaluateAll((inputs) => inputs.map((input) => input.value));
  await page.getByLabel("Value").nth(keys.indexOf("environment")).fill("production");
  await page.getByText("Stack production would apply to us-employee-apps").waitFor();
  await screenshot(page, "labels");
  await page.getByRole("button", { name: "Save" }).click();
  await page.getByLabel("Coverage").getByRole("link", { name: "production", exact: true }).waitFor();

  await page.goto(`${url}/#/stacks`);
  await whenLoaded(page);
  await screenshot(page, "stacks");
  await page.getByRole("button", { name: "New stack" }).click();
  await page.keyboard.type("audit");
  await page.getByRole("button", { name: "Create" }).click();
  await page.getByText("It has no rules yet.").waitFor();
  await whenLoaded(page);
  await screenshot(page, "stack-empty");
  await page.getByRole("link", { name: "Edit selectors" }).click();
  await page.getByRole("button", { name: "Add a selector" }).click();
  await page.getByLabel("Key").fill("environment");
  await page.getByLabel("Values").fill("{prod,stag}*, test");
  await page.getByText("Matches 3 systems").waitFor();
  await page.getByRole("button", { name: "Add a label to exclude" }).click();
  await page.keyboard.type("data");
  await page.getByText(/Matches [12] system/).waitFor();
  await page.getByText("Stack audit would apply to").waitFor();
  await screenshot(page, "selectors");
  await page.getByRole("button", { name: "Save" }).click();
  await page.getByText("except those with").waitFor();
  assert.deepEqual((await graphql('{ stack(id: "audit") { selectors { include { key values } exclude { key } } } }')).stack.selectors,
    [{ include: [{ key: "environment", values: ["{prod,stag}*", "test"] }], exclude: [{ key: "data" }] }]);
});

test("each page fits a phone, keeps text as text, and shows an outsider its outline", async (t) => {
  const server = await startServer(t, { OVERRULE_ADMIN_TOKEN: adminToken });
  const text = `<img src=x onerror=alert(1)>${"long".repeat(20)}`;
  const source = `#title: ${text}\nenforce contains {"denied": true} if not data.metadata[data.self.metadata.system_id].features.exceptions["${text}"]`;
  const { proposeChanges } = await server.graphql(`mutation($text: String!, $source: String!) {
    applyChanges(message: $text, changes: [
      {createSystem: {id: "x", name: $text, description: $text, labels: [{key: $text, value: $text}], modules: [{path: "p.rego", source: $source}]}}
      {createStack: {id: "y", name: $text, selectors: [{include: [{key: $text}]}], modules: [{path: "p.rego", source: $source}]}}
      {createSystem: {id: "empty"}} {grantException: {system: "x", input: {name: $text, reason: $text}}}]) { userErrors { message } }
    proposeChanges(message: $text, changes: [{updateSystem: {id: "x", input: {description: "changed"}}}]) { proposal { id } } }`, { text, source });
  const page = await signIn(t, browser, server, "admin", { role: "ADMINISTRATOR" }, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
  const views = ["systems", "stacks", "libraries", "system?id=x", "system?id=empty", "stack?id=y", "edit?owner=y&path=p.rego", "rule?owner=y", "labels?system=x", "selectors?stack=y",
    `inbox?id=${proposeChanges.proposal.id}`, "system?id=missing"];
  for (const view of views) {
    await page.goto(`${server.url}/#/${view}`);
    await page.reload();
    await whenLoaded(page);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, view);
    assert.equal(await page.locator("main img").count(), 0, view);
    assert.equal(await page.getByRole("alert").count(), view.endsWith("missing") ? 1 : 0, view);
    await screenshot(page, `phone-${view.replace(/proposal:\w+/, "").replace(/\W+/g, "-")}`);
  }

  const outsider = await signIn(t, browser, server, "security", { role: "OWNER", scope: "production" });
  for (const view of ["system?id=partner-management", "library?id=acme"]) {
    await outsider.goto(`${server.url}/#/${view}`);
    await outsider.getByText(`only the outline of this ${view.split("?")[0]}`).waitFor();
    await whenLoaded(outsider);
    assert.equal(await outsider.getByRole("alert").count(), 0, view);
    await screenshot(outsider, `outline-${view.split("?")[0]}`);
  }
});
