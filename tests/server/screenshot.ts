// Makes the pictures in docs/images: `bun tests/server/screenshot.ts`.
import { fileURLToPath } from "node:url";
import { sleep } from "../support/cameras.ts";
import { launchBrowser } from "./browser.ts";
import { served } from "./support.ts";

await using server = await served({ device: "virtual:camera?drops=1", width: 1280, height: 720 });
const browser = await launchBrowser();
const page = await browser.newPage({ viewport: { width: 1440, height: 945 } });
await page.goto(server.url, { waitUntil: "domcontentloaded" });
await sleep(20_000);
for (const colorScheme of ["dark", "light"]) {
  await page.emulateMedia({ colorScheme });
  await sleep(4000);
  await page.screenshot({
    path: fileURLToPath(new URL(`../../docs/images/server-${colorScheme}.png`, import.meta.url)),
  });
}
await browser.close();
