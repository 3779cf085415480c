import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { launchBrowser, openPage, screenshot, startServer } from "./support.js";

let browser;
before(async () => (browser = await launchBrowser()));
after(() => browser.close());

test("sources shows how each stands, syncs one, and accepts what is held", async (t) => {
  let body = '{"a": 1, "b": 2, "c": 3}';
  const site = createServer((request, response) => response.end(request.url === "/bad" ? '"<img src=x>": 1\n"<img src=x>": 2\n' : body)).listen(0, "127.0.0.1");
  await once(site, "listening");
  const folder = await mkdtemp(join(tmpdir(), "overrule-"));
  t.after(() => Promise.all([site.close(), rm(folder, { recursive: true })]));
  const from = (path) => ({ http: { url: `http://127.0.0.1:${site.address().port}/${path}` }, into: { owner: "acme", path }, every: "1h" });
  await writeFile(join(folder, "sources.yaml"), JSON.stringify({ sources: { limits: from("limits"), broken: from("bad") } }));
  const { url, graphql } = await startServer(t, { OVERRULE_SOURCES: join(folder, "sources.yaml") });
  const page = await openPage(t, browser, url);
  await page.goto(`${url}/#/sources`);

  const limits = page.getByRole("region", { name: "limits" });
  await limits.getByText("CURRENT").waitFor();
  await limits.getByText("acme/limits").waitFor();
  await page.getByRole("region", { name: "broken" }).getByText('"<img src=x>" is given twice').waitFor();
  assert.equal(await page.getByRole("button", { name: "Accept…" }).count(), 0);

  body = '{"a": 1}';
  await limits.getByRole("button", { name: "Sync now" }).press("Enter");
  await limits.getByText("it would drop 2 of the 3 keys").waitFor();
  await screenshot(page, "sources");
  await limits.getByRole("button", { name: "Accept…" }).click();
  await page.getByRole("button", { name: "Fetch and write" }).click();
  await limits.getByText("CURRENT").waitFor();
  assert.deepEqual((await graphql('{ library(id: "acme") { data(path: "limits") } }')).library.data, { a: 1 });
});

test("sources says how to add one", async (t) => {
  const { url } = await startServer(t);
  const page = await openPage(t, browser, url, { viewport: { width: 360, height: 700 } });
  await page.goto(`${url}/#/sources`);
  await page.getByText("--sources FILE").waitFor();
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
});
