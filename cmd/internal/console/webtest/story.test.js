import assert from "node:assert/strict";
import { test } from "node:test";
import { adminToken, explainLink, launchBrowser, screenshot, signIn, startServer } from "./support.js";

test("a team is denied, reads why, asks, is approved, is allowed, and is told when the grant has lapsed", async (t) => {
  const browser = await launchBrowser();
  const server = await startServer(t, { OVERRULE_ADMIN_TOKEN: adminToken });
  const team = await signIn(t, browser, server, "portal-team", { role: "OWNER", scope: "employee-portal" }, { timezoneId: "UTC" });
  const owner = await signIn(t, browser, server, "security", { role: "OWNER", scope: "production" });
  t.after(() => browser.close());
  const request = { subject: "bo@acme.test", action: "export", resource: "/payslips/ana" };
  const isAllowed = async () =>
    (await server.graphql("query($input: JSON!) { decide(system: \"employee-portal\", input: $input) { allowed } }", { input: request })).decide.allowed;

  await owner.getByRole("link", { name: "Inbox" }).click();
  await owner.getByText("Nothing waits for your approval.").waitFor();
  await screenshot(owner, "inbox-empty");

  // The application is denied, and its team finds that in the log.
  assert.equal(await isAllowed(), false);
  await team.getByRole("link", { name: "Systems" }).click();
  await team.getByRole("link", { name: "employee-portal" }).click();
  await team.getByRole("link", { name: /DENIED.*bo@acme.test export/ }).click();
  await team.getByRole("heading", { name: "Denied" }).waitFor();
  assert.match(await team.locator(".outcome.decisive").textContent(), /bulk exports are off in production.*the exception "production\.bulk-export" would waive it/);
  await screenshot(team, "story-denied");

  // Two clicks ask. Between them, the grant is cut down to a length that a test can wait for.
  await team.getByRole("button", { name: "Ask for this…" }).click();
  assert.equal(await team.getByLabel("Reason").inputValue(), "bo@acme.test needs to export /payslips/ana");
  await screenshot(team, "story-ask");
  const lapsesAt = new Date(Date.now() + 40_000);
  await team.getByLabel("Lasts").selectOption("until");
  await team.getByLabel("Until", { exact: true }).fill(lapsesAt.toISOString().slice(0, 19).replace(/:00$/, ""));
  await team.getByRole("button", { name: "Send request" }).click();
  await team.getByText("It waits for someone else").waitFor();
  assert.equal(await team.getByRole("button", { name: "Approve" }).count(), 0);
  assert.equal(await isAllowed(), false);

  // It reaches the open inbox by itself, and is approved by keyboard.
  await owner.getByRole("link", { name: /OPEN.*token:portal-team/ }).press("Enter");
  await owner.getByText("2 denied → allowed").waitFor();
  assert.equal(await owner.locator("#waiting").textContent(), "1");
  await screenshot(owner, "story-review");
  await owner.getByLabel("Comment").fill("Only for the migration");
  await owner.keyboard.press("Tab");
  await owner.keyboard.press("Enter");
  await owner.getByRole("status").getByText("Approved by token:security").waitFor();

  await team.getByText("Only for the migration").waitFor();
  await screenshot(team, "story-approved");
  assert.equal(await isAllowed(), true);
  await team.goto(explainLink(server.url, "employee-portal", request));
  await team.getByRole("heading", { name: "Allowed" }).waitFor();
  assert.match(await team.locator(".rule.waived").textContent(), /production\.bulk-export, granted by token:security/);

  while (await isAllowed()) await new Promise((resolve) => setTimeout(resolve, 500));
  await team.getByRole("button", { name: "Decide" }).click();
  await team.getByRole("heading", { name: "Denied" }).waitFor();
  assert.match(await team.locator(".outcome.decisive .deny .why").textContent(), /"production\.bulk-export".*(expired|lapsed)/);
  assert.match(await team.getByLabel("Remedies").textContent(), /Renew the exception "production\.bulk-export".*which lapsed on/);
  await screenshot(team, "story-lapsed");

  // With nothing typed, two clicks ask again.
  await team.getByRole("button", { name: "Ask for this…" }).click();
  await team.getByRole("button", { name: "Send request" }).click();
  await team.getByRole("button", { name: "Withdraw" }).click();
  await team.getByRole("status").getByText("Withdrawn by token:portal-team").waitFor();
});
