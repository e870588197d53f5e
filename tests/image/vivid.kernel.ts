import { test } from "node:test";
import { toRgba } from "../../image/mod.ts";
import { allowNativeLibraries } from "../../image/native.ts";
import { rawFormat } from "../../image/raw_formats.ts";
import { open } from "../../mod.ts";
import { assertEquals } from "../support/assert.ts";
import { vividCapture } from "../support/machine.ts";
import { assertClose } from "./support.ts";

allowNativeLibraries(false);

const SMALLEST = { width: 320, height: 180, fps: 60, buffers: 2 };

/** vivid's "CSC Colorbar", whose colours stay inside every gamut, so that no error is hidden by clipping. */
const BARS = ["111", "110", "011", "010", "101", "100", "001", "000"]
  .map((bits) => [...bits].map((bit) => bit === "1" ? 191 : 50));

async function openBars() {
  const camera = await open(vividCapture({ multiplanar: true }));
  camera.controls.set({ test_pattern: 2, osd_text_mode: 2, alpha_component: 255 });
  return camera;
}

/** Checks the middle of each bar in the first two rows and the last. */
function assertBars(picture) {
  const { fourcc } = picture.format;
  const { model, hsv, components } = rawFormat(fourcc);
  const { data, width, height } = toRgba(picture);
  const expected = BARS.flatMap(([red, green, blue]) =>
    model === "grey" ? [...Array(3).fill(0.2126 * red + 0.7152 * green + 0.0722 * blue), 255] : [red, green, blue, 255]
  );
  // vivid rounds each sample down, and an error in luma adds to twice that in chroma.
  const step = 2 ** Math.max(0, 8 - Math.min(...components.slice(0, 3).map((component) => component?.bits ?? 8)));
  const worst = hsv ? 6 : model === "yuv" ? 3 * step + 1 : step + 1.5;
  for (const row of [0, 1, height - 1]) {
    const starts = BARS.map((_, bar) => 4 * (row * width + (bar + 0.5) * width / 8));
    assertClose(starts.flatMap((at) => [...data.subarray(at, at + 4)]), expected, { worst, mean: worst / 2 }, fourcc);
  }
}

test("all 93 of vivid's formats give its test picture", async () => {
  using camera = await openBars();
  const fourccs = camera.formats().map(({ fourcc }) => fourcc);
  assertEquals(fourccs.length, 93);
  for (const format of fourccs) assertBars(await camera.snapshot({ ...SMALLEST, format }));
});

test("HSV gives it with either range of hue", async () => {
  using camera = await openBars();
  for (const [choice, hueSteps] of [[1, 256], [0, 180]]) {
    camera.controls.set("hsv_encoding", choice);
    const frame = await camera.snapshot({ ...SMALLEST, format: "HSV3" });
    assertEquals(frame.format.colorimetry.hueSteps, hueSteps);
    assertBars(frame);
  }
});
