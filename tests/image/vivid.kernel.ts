import { test } from "node:test";
import { convert, toRgba, weaveFields } from "../../image/mod.ts";
import { allowNativeLibraries } from "../../image/native.ts";
import { rawFormat } from "../../image/raw_formats.ts";
import { open } from "../../mod.ts";
import { assertEquals, assertGreater } from "../support/assert.ts";
import { vividCapture } from "../support/machine.ts";
import { assertClose } from "./support.ts";

allowNativeLibraries(false);

const EXACT = { worst: 0, mean: 0 };
const SMALLEST = { width: 320, height: 180, fps: 60, buffers: 2 };

/** vivid's "CSC Colorbar", whose colours stay inside every gamut, so that no error is hidden by clipping. */
const BARS = ["111", "110", "011", "010", "101", "100", "001", "000"]
  .map((bits) => [...bits].map((bit) => bit === "1" ? 191 : 50));

async function openBars() {
  const camera = await open(vividCapture({ multiplanar: true }));
  camera.controls.set({ test_pattern: 2, osd_text_mode: 2, alpha_component: 255 });
  return camera;
}

/** Checks the middle of each bar in the last rows, which a wrong stride or offset misses by the most. */
function assertBars({ format, planes }) {
  const { fourcc } = format;
  const { model, hsv, components } = rawFormat(fourcc);
  const visible = { ...format.visible, top: format.height - 4, height: 4 };
  const { data, width } = toRgba({ format: { ...format, visible }, planes });
  const expected = BARS.flatMap(([red, green, blue]) =>
    model === "grey" ? [...Array(3).fill(0.2126 * red + 0.7152 * green + 0.0722 * blue), 255] : [red, green, blue, 255]
  );
  // vivid rounds each sample down, and an error in luma adds to twice that in chroma.
  const step = 2 ** Math.max(0, 8 - Math.min(...components.slice(0, 3).map((component) => component?.bits ?? 8)));
  const worst = hsv ? 6 : model === "yuv" ? 3 * step + 1 : step + 1.5;
  for (const row of [0, 1, 2, 3]) {
    const starts = BARS.map((_, bar) => 4 * (row * width + (bar + 0.5) * width / 8));
    assertClose(starts.flatMap((at) => [...data.subarray(at, at + 4)]), expected, { worst, mean: worst / 2 }, fourcc);
  }
}

const fourccs = await (async () => {
  using camera = await openBars();
  return camera.formats().map(({ fourcc }) => fourcc);
})();

test("vivid has 93 formats", () => assertEquals(fourccs.length, 93));

// Emulated on a busy machine, all of them together would come near a test's time limit.
for (let first = 0; first < fourccs.length; first += 31) {
  test(`vivid's formats ${first + 1} to ${first + 31} give its test picture`, async () => {
    using camera = await openBars();
    for (const format of fourccs.slice(first, first + 31)) {
      using stream = camera.capture({ ...SMALLEST, format });
      assertBars(stream.readSync());
    }
  });
}

test("HSV gives it with either range of hue", async () => {
  using camera = await openBars();
  for (const [choice, hueSteps] of [[1, 256], [0, 180]]) {
    camera.controls.set("hsv_encoding", choice);
    const frame = await camera.snapshot({ ...SMALLEST, format: "HSV3" });
    assertEquals(frame.format.colorimetry.hueSteps, hueSteps);
    assertBars(frame);
  }
});

test("vivid's alternate fields weave into its interlaced picture, and all kinds deinterlace alike", async () => {
  using camera = await openBars();
  camera.inputs.select(2);
  // Checkers of 16 pixels show a field that is out of place by a single row.
  camera.controls.set("test_pattern", 10);
  const options = { format: "GREY", buffers: 4 };
  const woven = await camera.snapshot({ ...options, field: "interlaced" });
  const sequential = await camera.snapshot({ ...options, field: "seq-tb" });
  const fields = {};
  for await (const frame of camera.frames({ ...options, field: "alternate" })) {
    fields[frame.field] = frame.copy();
    if (fields.top && fields.bottom) break;
  }
  // The first row carries a wide-screen signal, which vivid fills with noise.
  const rest = ({ data, format }) => data.subarray(2 * format.width);
  assertGreater(new Set(rest(woven)).size, 1);
  assertClose(rest(weaveFields(fields.top, fields.bottom)), rest(woven), EXACT, "woven");
  const [expected, ...others] = [woven, sequential, fields.top].map((frame) => convert(frame, { deinterlace: true }));
  for (const other of others) assertClose(rest(other), rest(expected), EXACT, "deinterlaced");
});
