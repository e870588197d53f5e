// The module that starts the browser imports playwright-core.
import { test } from "node:test";
import { open } from "../../mod.ts";
import {
  assert,
  assertEquals,
  assertGreater,
  assertGreaterOrEqual,
  assertLess,
  assertMatch,
  assertNotEquals,
} from "../support/assert.ts";
import { launchBrowser } from "./browser.ts";
import { ffmpegEncoder, h264Camera, makeClip } from "./h264.ts";
import { freshCamera, noisyJpeg, result, scriptedCamera, served, until } from "./support.ts";

/** Opens a page, and notes its errors, its breaches of policy, and any request that leaves the server. */
async function visit(browser, url, options = {}) {
  const page = await browser.newPage(options);
  const complaints = [];
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("console", (message) => message.type() === "error" && complaints.push(message.text()));
  page.on("request", (request) => new URL(request.url()).port === new URL(url).port || complaints.push(request.url()));
  await page.goto(url, { waitUntil: "domcontentloaded" });
  return { page, complaints };
}

/** The width and the mean brightness of what the page shows, with a checksum. */
function shown(page, selector = "#picture") {
  return page.locator(selector).evaluate((image) => {
    const context = new OffscreenCanvas(160, 120).getContext("2d");
    const width = image.hidden ? 0 : image.naturalWidth ?? image.videoWidth;
    if (width > 0) context.drawImage(image, 0, 0, 160, 120);
    const { data } = context.getImageData(0, 0, 160, 120);
    const light = data.reduce((sum, value) => sum + value, 0) / data.length;
    return { width, light, sum: data.reduce((sum, value) => (sum * 31 + value) | 0, 0) };
  });
}

async function assertMoves(page, selector) {
  const pictures = new Set();
  await until(async () => pictures.add((await shown(page, selector)).sum).size > 4);
}

test("the page in Chromium", { timeout: 120_000 }, async () => {
  const browser = await launchBrowser();
  try {
    await showsAndChangesACamera(browser);
    await keepsHostileNamesAsText(browser);
    await playsH264(browser);
    await suitsPhonesAndHiddenTabs(browser);
    await isReadFromAnAllowedOrigin(browser);
  } finally {
    await browser.close();
  }
});

async function showsAndChangesACamera(browser) {
  const device = freshCamera();
  await using server = await served({ device, basePath: "/webcam", auth: { user: "me", password: "secret" } });
  const { page, complaints } = await visit(browser, server.url.replace("//", "//me:secret@"));
  await assertMoves(page, "#picture");

  const { light } = await shown(page);
  const brightness = page.getByLabel("Brightness", { exact: true });
  await brightness.press("End");
  await until(async () => (await shown(page)).light > light + 20);
  using camera = await open(device);
  assertEquals(camera.controls.get("brightness"), camera.controls.describe("brightness").max);
  await page.getByLabel("Horizontal Flip").check();
  await page.getByLabel("Test Pattern").selectOption({ index: 1 });
  await until(() => camera.controls.get("horizontal_flip") && camera.controls.get("test_pattern") === 1);

  await page.locator("#size").selectOption("640x360");
  await until(async () => (await shown(page)).width === 640);
  await page.locator("#format").selectOption("YUYV");
  await until(async () => await page.locator("#encoder").textContent() === "CPU");
  await until(async () => /^M[\d. ]+L/.test(await page.locator("#line").getAttribute("d")));
  assertEquals(await page.locator("#badge").textContent(), "Live");
  // With a raw format the page tried H.264, and went back to MJPEG when there was no encoder.
  await until(() => complaints.length > 0);
  await until(async () => (await shown(page)).width === 640);
  assertEquals(complaints.filter((complaint) => !complaint.includes("409")), []);

  await server.close();
  await until(async () => await page.locator("#badge").textContent() === "No connection");
  await page.close();
}

async function keepsHostileNamesAsText(browser) {
  const hostile = "<img src=x onerror=alert(1)>";
  using camera = scriptedCamera(() => noisyJpeg(32, 32), { driver: { card: hostile } });
  camera.device.controls.menu({ name: hostile, items: [hostile, "</select><b>"], default: 0 });
  await using server = await served({ device: camera.path, allowChanges: false });
  const { page, complaints } = await visit(browser, server.url, { viewport: { width: 360, height: 700 } });
  assertEquals(await page.locator(".control label").textContent(), hostile);
  assertEquals(await page.locator(".control option").allTextContents(), [hostile, "</select><b>"]);
  assertEquals([await page.title(), await page.locator("h1").textContent()], [hostile, hostile]);
  assertEquals(await page.locator("img, b").count(), 1);
  assert(await page.locator(".control select").isDisabled());
  assertMatch(await page.locator("#locked").textContent(), /turned off/);
  assertEquals(await page.evaluate(() => document.documentElement.scrollWidth), 360);
  assertEquals(complaints, []);

  const background = () => page.locator("body").evaluate((body) => getComputedStyle(body).backgroundColor);
  const light = await background();
  await page.emulateMedia({ colorScheme: "dark" });
  assertNotEquals(await background(), light);
  await page.close();
}

async function playsH264(browser) {
  using camera = h264Camera(await makeClip());
  await using server = await served({ device: camera.path, timeout: 30_000, buffers: 32 });
  const { page, complaints } = await visit(browser, server.url);
  await assertMoves(page, "#video");
  const video = page.locator("#video");
  const lag = () => video.evaluate(({ buffered, currentTime }) => buffered.end(buffered.length - 1) - currentTime);
  // However far it has fallen behind, it comes back to the newest picture.
  await video.evaluate((video) => video.currentTime = video.buffered.start(0));
  await until(async () => await lag() < 0.4);
  camera.clip = await makeClip({ size: "160x120" });
  await until(async () => (await shown(page, "#video")).width === 160);
  await assertMoves(page, "#video");
  assertEquals(complaints, []);

  using encoder = ffmpegEncoder();
  await using both = await served({ h264Encoder: encoder.path, timeout: 30_000, fps: 15 });
  await page.goto(both.url, { waitUntil: "domcontentloaded" });
  await assertMoves(page, "#video");
  await page.getByRole("button", { name: "Use MJPEG" }).click();
  await assertMoves(page, "#picture");
  await until(() => encoder.seen.files === 0);
  await page.close();
}

async function suitsPhonesAndHiddenTabs(browser) {
  await using server = await served({ width: 640, height: 360, fps: 5, controls: { contrast: 1 } });
  const phone = { hasTouch: true, isMobile: true, viewport: { width: 844, height: 390 } };
  const { page } = await visit(browser, server.url, phone);
  await until(async () => (await shown(page)).width === 640);
  const boxOf = (selector) => page.locator(selector).boundingBox();
  assertGreater((await boxOf("#picture")).height, 0.8 * 390);
  for (const viewport of [phone.viewport, { width: 390, height: 844 }]) {
    await page.setViewportSize(viewport);
    const [picture, tools, reset] = await Promise.all(["#picture", ".tools", ".reset:not(.unused)"].map(boxOf));
    assertGreaterOrEqual(tools.y, picture.y + picture.height);
    assertGreaterOrEqual(Math.min(reset.width, reset.height), 44);
    assertLess(await page.evaluate(() => document.documentElement.scrollWidth), viewport.width + 1);
  }

  // Headless Chromium hides no tab, so the page is told that it is hidden.
  const setHidden = (value) =>
    page.evaluate((value) => {
      Object.defineProperty(document, "hidden", { value, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }, value);
  for (const [hidden, viewers] of [[true, 0], [false, 1]]) {
    await setHidden(hidden);
    await until(async () => (await result(server, "/status")).viewers === viewers);
  }
  await page.close();
}

async function isReadFromAnAllowedOrigin(browser) {
  await using app = await served();
  await using server = await served({ allowOrigin: new URL(app.url).origin });
  const page = await browser.newPage();
  await page.goto(`${app.url}metrics`);
  const read = async (url) => {
    const response = await fetch(url, { credentials: "include", headers: { "Cache-Control": "no-cache" } });
    return response.headers.get("X-UStreamer-Width");
  };
  assertEquals(await page.evaluate(read, `${server.url}snapshot`), "320");
  await page.close();
}
