import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { launchBrowser, openPage, screenshot, startServer } from "./support.js";

let browser;
before(async () => (browser = await launchBrowser()));
after(() => browser.close());

test("access shows a grid whose cells open their explanations", async (t) => {
  const { url, graphql } = await startServer(t);
  const page = await openPage(t, browser, url);
  await page.goto(`${url}/#/access`);
  await page.getByRole("button", { name: "Allowed: ana@acme.test, read" }).waitFor();
  await page.getByRole("button", { name: "Denied: mal@acme.test, read" }).waitFor();

  await page.getByLabel("Resource").fill("/payslips/ana");
  await page.getByLabel("Context").fill('{"purpose": "payroll"}');
  await page.getByLabel("Context").press("Enter");
  await page.getByRole("button", { name: "Allowed: bo@acme.test, write" }).waitFor();
  await page.reload();
  await page.getByRole("button", { name: "Allowed: bo@acme.test, write" }).waitFor();
  await screenshot(page, "access");
  await page.getByRole("button", { name: "Denied: bo@acme.test, export" }).press("Enter");
  await page.getByRole("dialog").getByText("No bulk exports").first().waitFor();
  await screenshot(page, "access-cell");
  assert.equal((await graphql("{ decisions { totalCount } }")).decisions.totalCount, 0);
});

test("access pages through many subjects, keeps names as text, and fits a phone", async (t) => {
  const { url, graphql } = await startServer(t);
  const users = Object.fromEntries(Array.from({ length: 30 }, (_, i) => [`<b>${String(i).padStart(2, "0")}`, {}]));
  const object = { users, actions: ["a", "b", "c", "d", "e"], resources: { r: {} } };
  await graphql(`mutation($data: JSON) { createSystem(input: {id: "big", data: $data, modules: [{path: "policy/r.rego", source: "enforce contains {\\"allowed\\": true}"}]}) { userErrors { message } } }`,
    { data: { object } });
  const page = await openPage(t, browser, url, { viewport: { width: 360, height: 700 } });
  await page.goto(`${url}/#/access?system=big`);
  await page.getByRole("button", { name: "Allowed: <b>19, e" }).waitFor();
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
  await page.getByLabel("Find subjects").fill("not yet asked");
  await page.getByRole("button", { name: "Next" }).click();
  await page.getByRole("rowheader", { name: "<b>29" }).waitFor();
  await screenshot(page, "access-phone");
  await page.goto(`${url}/#/access?system=us-employee-apps`);
  await page.getByText("The model has no users").waitFor();
  await page.goto(`${url}/#/access?system=partner-management&resource=/partners&action=read`);
  await page.getByRole("button", { name: "Allowed: ana@acme.test, read" }).waitFor();
});
