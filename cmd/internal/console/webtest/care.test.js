// The console must not lose what was typed, overwrite what a colleague saved, or say what is not so.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { adminToken, explainLink, launchBrowser, openPage, screenshot, signIn, startServer, whenLoaded } from "./support.js";

let browser;
before(async () => (browser = await launchBrowser()));
after(() => browser.close());

const apply = "mutation($changes: [ChangeInput!]!) { applyChanges(changes: $changes) { userErrors { message } } }";
const putModule = (owner, path, source) => ({ changes: [{ putModules: { owner, put: [{ path, source }] } }] });
const button = (page, name) => page.getByRole("button", { name, exact: true });

test("the rule form goes the way that its kind says, shows every mistake, and keeps a draft", async (t) => {
  const { url } = await startServer(t);
  const page = await openPage(t, browser, url);
  await page.goto(`${url}/#/rule?owner=employee-portal`);
  const pick = (label) => page.getByRole("combobox", { name: "Rule", exact: true }).selectOption({ label });
  const verdict = page.getByLabel("When it matches");
  for (const [kind, want] of [["User is not valid", "DENY"], ["A role denies the request", "DENY"], ["Every request", "ALLOW"]]) {
    await pick(kind);
    assert.equal(await verdict.inputValue(), want, kind);
  }
  await verdict.selectOption("DENY");
  await pick("Month");
  await pick("Every request");
  assert.equal(await verdict.inputValue(), "DENY");

  await page.getByText("Only for some requests").click();
  await page.getByLabel("Subjects").fill("[x");
  await page.getByText("Only for some requests").click();
  await page.locator(".mistake:not(:empty)").waitFor();
  await page.getByLabel("Subjects").fill("");
  await button(page, "Try it in the editor").click();
  await page.getByLabel("Rego").waitFor();

  await page.goto(`${url}/#/system?id=employee-portal`);
  await page.getByLabel("Modules").getByText("UNSAVED DRAFT").waitFor();
  await page.getByRole("link", { name: "Add a rule from the library" }).click();
  await pick("Every request");
  await page.getByText("You have an unsaved draft at this path").waitFor();
});

test("a draft keeps its path, can be discarded and brought back, and outlives its module", async (t) => {
  const { url, graphql } = await startServer(t);
  const page = await openPage(t, browser, url);
  await page.goto(`${url}/#/edit?owner=employee-portal`);
  await page.getByLabel("Rego").focus();
  await page.keyboard.type("mine if {\ntrue\n}");
  await page.getByLabel("Path").fill("policy/rules.rego");
  await page.getByText("There is a module at this path already.").waitFor();
  await page.getByLabel("Path").fill("policy/mine.rego");
  await page.reload();
  assert.equal(await page.getByLabel("Path").inputValue(), "policy/mine.rego");
  await button(page, "Discard the draft").click();
  assert.equal(await page.getByLabel("Rego").inputValue(), "");
  await page.keyboard.press("Control+z");
  assert.equal(await page.getByLabel("Rego").inputValue(), "mine if {\n\ttrue\n}");
  await button(page, "Save").click();

  await page.getByRole("link", { name: "policy/mine.rego", exact: true }).click();
  await page.getByLabel("Rego").fill("mine := 2");
  await graphql(apply, { changes: [{ putModules: { owner: "employee-portal", remove: ["policy/mine.rego"] } }] });
  await page.reload();
  await button(page, "Show theirs").click();
  await button(page, "Let my draft replace it").click();
  await button(page, "Save").click();

  await page.getByRole("link", { name: "New metadata" }).click();
  await page.getByLabel("Path").fill("features/more.rego");
  await page.getByLabel("Rego").fill("beta := true");
  await button(page, "Save").click();
  await page.getByRole("link", { name: "features/more.rego METADATA" }).waitFor();
  await page.getByRole("link", { name: "policy/mine.rego", exact: true }).waitFor();
});

test("a slow save takes no more typing, and leaves alone the page that the viewer has gone to", async (t) => {
  const { url } = await startServer(t);
  const page = await openPage(t, browser, url);
  let release;
  const released = new Promise((resolve) => (release = resolve));
  await page.route("**/graphql", async (route) => {
    if (route.request().postData().includes("applyChanges")) await released;
    await route.continue();
  });
  await page.goto(`${url}/#/edit?owner=acme`);
  await page.getByLabel("Rego").fill("x := 1");
  await page.keyboard.press("Control+Enter");
  await page.locator("form[inert]").waitFor();
  await page.goto(`${url}/#/labels?system=employee-portal`);
  await button(page, "Add a label").waitFor();
  release();
  await page.waitForFunction(() => !Object.keys(sessionStorage).some((key) => key.includes("draft")));
  assert.match(page.url(), /labels/);
});

test("labels and selectors stop only for a colleague's change to the same thing", async (t) => {
  const { url, graphql } = await startServer(t);
  const page = await openPage(t, browser, url);
  await page.goto(`${url}/#/labels?system=us-employee-apps`);
  await button(page, "Add a label").waitFor();
  const keys = await page.getByLabel("Key").evaluateAll((inputs) => inputs.map((input) => input.value));
  await page.getByLabel("Value").nth(keys.indexOf("environment")).fill("mine");
  await graphql(apply, { changes: [{ setLabels: { system: "us-employee-apps", set: [{ key: "environment", value: "theirs" }] } }] });
  await button(page, "Save").click();
  await page.getByText('Someone has set environment to "theirs"').waitFor();
  await button(page, "Save").click();
  await page.getByLabel("Coverage").getByText("environment=mine").waitFor();

  await graphql(apply, { changes: [{ createStack: { id: "audit", selectors: [{ include: [{ key: "team", values: ["a,b"] }] }] } }] });
  await page.goto(`${url}/#/selectors?stack=audit`);
  await page.getByLabel("Values").press("End");
  await page.keyboard.type(", c");
  await graphql(apply, putModule("audit", "policy/x.rego", "x := 1"));
  await page.keyboard.press("Enter");
  await page.getByRole("link", { name: "Edit selectors" }).waitFor();
  const { stack } = await graphql('{ stack(id: "audit") { selectors { include { values } } } }');
  assert.deepEqual(stack.selectors[0].include[0].values, ["a\\,b", "c"]);
});

test("a denial by two stacks makes a request for each one's owner", async (t) => {
  const server = await startServer(t, { OVERRULE_ADMIN_TOKEN: adminToken });
  const source = 'enforce contains {"denied": true} if { input.action == "export"; not data.metadata[data.self.metadata.system_id].features.exceptions.audited }';
  await server.graphql(apply, { changes: [{ createStack: { id: "audit", selectors: [{ allSystems: true }], modules: [{ path: "policy/rules.rego", source }] } }] });
  const team = await signIn(t, browser, server, "team", { role: "OWNER", scope: "employee-portal" });
  await team.goto(explainLink(server.url, "employee-portal", { subject: "bo@acme.test", action: "export", resource: "/payslips/ana" }));
  await button(team, "Ask for this…").first().click();
  await button(team, "Send request").click();
  await team.getByLabel("Proposals", { exact: true }).getByRole("listitem").nth(1).waitFor();

  for (const stack of ["audit", "production"]) {
    const owner = await signIn(t, browser, server, stack, { role: "OWNER", scope: stack });
    await owner.goto(`${server.url}/#/inbox`);
    await owner.getByRole("link", { name: /token:team/ }).click();
    await button(owner, "Approve").click();
    await owner.getByRole("status").getByText("Approved").waitFor();
  }
});

test("asking for an exception twice points to the first request", async (t) => {
  const server = await startServer(t, { OVERRULE_ADMIN_TOKEN: adminToken });
  const team = await signIn(t, browser, server, "team", { role: "OWNER", scope: "employee-portal" });
  const ask = async () => {
    await team.goto(explainLink(server.url, "employee-portal", { subject: "bo@acme.test", action: "export", resource: "/payslips/ana" }));
    await button(team, "Ask for this…").first().click();
  };
  await ask();
  await button(team, "Send request").click();
  await button(team, "Withdraw").waitFor();
  const request = team.url();
  await ask();
  await team.getByText("token:team asked for production.bulk-export").waitFor();
  await screenshot(team, "asked-twice");
  await team.getByRole("link", { name: "That request" }).click();
  await button(team, "Withdraw").waitFor();
  assert.equal(team.url(), request);
});

test("a page says when a grant is replaced or lapses, and counts nothing without a log", async (t) => {
  const { url } = await startServer(t, {}, ["--decision-log=false"]);
  const page = await openPage(t, browser, url);
  await page.clock.install();
  await page.goto(`${url}/#/stack?id=production`);
  await page.getByText("This server keeps no decision log").waitFor();
  await whenLoaded(page);
  await screenshot(page, "stack-without-log");
  assert.equal(await page.getByRole("alert").or(page.getByText("Fired")).count(), 0);

  await button(page, "Renew production.bulk-export").click();
  await page.getByText("This replaces the grant of production.bulk-export").waitFor();
  await page.getByLabel("Lasts").selectOption("1");
  await screenshot(page, "renew");
  await button(page, "Grant").click();
  await page.getByText(/expires (in 24 hours|tomorrow)/).waitFor();
  await page.clock.fastForward("25:00:00");
  await page.getByText(/^expired/).waitFor();
});
