// What it costs to touch 1080p pixels, with the system's libraries and with none, beside those libraries called from C.

import { openLibrary } from "../ffi/runtime.ts";
import { convert, decodeJpeg, describeFormat, pictureOf, toJpeg, toRgba } from "../image/mod.ts";
import { allowNativeLibraries } from "../image/native.ts";
import { type Comparison, report } from "./harness/figure.ts";
import { buildPeer } from "./harness/peers.ts";
import { type Contender, interleave, perStep } from "./harness/rounds.ts";
import { sceneAs, SIZE } from "./server/scene.ts";

const { width, height } = SIZE;

const CONVERSION = [["buffer", "buffer", "i32", "i32"], "i32"] as const;
const peer = openLibrary(buildPeer(new URL("peers/pixels.c", import.meta.url), "-shared", "-lyuv", "-lturbojpeg"), {
  yuyv_to_rgba: CONVERSION,
  nv12_to_rgba: CONVERSION,
  yuyv_to_jpeg: CONVERSION,
  jpeg_to_rgba: [["buffer", "i32", "buffer", "i32", "i32"], "i32"],
});

const scene = sceneAs("YUYV");
const yuyv = pictureOf(scene, describeFormat({ fourcc: "YUYV", ...SIZE }));
const fullRange = convert(yuyv, { colorimetry: { range: "full" } });
const nv12 = convert(yuyv, { format: "NV12" });
const bayer = convert(yuyv, { format: "RGGB" });
const into = new Uint8Array(width * height * 4);
const jpeg = into.slice(0, checked(peer.yuyv_to_jpeg(fullRange.data, into, width, height)));

function checked(result: number): number {
  if (result < 0) throw new Error("The C peer failed.");
  return result;
}

function milliseconds(work: () => unknown, native: boolean): Contender {
  return async () => {
    allowNativeLibraries(native);
    return await perStep(1, () => void work())() / 1e6;
  };
}

/** Reports `ours` with no system library and, unless it uses none anyway, with them. */
async function compare(
  work: string,
  ours: () => unknown,
  [name, theirs]: [string, () => number],
  targets: { readonly without: number; readonly with?: Comparison["target"] },
): Promise<void> {
  const series = await interleave<string>(
    {
      WebAssembly: milliseconds(ours, false),
      [name]: milliseconds(() => checked(theirs()), true),
      ...targets.with && { "system libraries": milliseconds(ours, true) },
    },
    { rounds: 15, warmup: 3 },
  );
  const shared = { unit: "ms", peer: series[name]! };
  if (targets.with) {
    report({ ...shared, work, ours: series["system libraries"]!, ...targets.with.atMost && { target: targets.with } });
  }
  report({
    ...shared,
    work: `${work}, no system library`,
    ours: series.WebAssembly!,
    target: { atMost: targets.without },
  });
}

const yuyvInC = (): number => peer.yuyv_to_rgba(scene, into, width, height);

await compare("1080p YUYV to RGBA", () => toRgba(yuyv, { into }), ["libyuv from C", yuyvInC], {
  without: 3,
  with: { atMost: 1.1 },
});
await compare(
  "1080p NV12 to RGBA",
  () => toRgba(nv12, { into }),
  ["libyuv from C", () => peer.nv12_to_rgba(nv12.data, into, width, height)],
  { without: 3 },
);
await compare("1080p 8-bit Bayer to RGBA", () => toRgba(bayer, { into }), ["libyuv's YUYV to RGBA", yuyvInC], {
  without: 6,
});
await compare(
  "1080p YUYV to JPEG",
  () => toJpeg(yuyv, { into }),
  ["libturbojpeg from C", () => peer.yuyv_to_jpeg(fullRange.data, into, width, height)],
  { without: 3, with: {} },
);
await compare(
  "1080p JPEG to RGBA",
  () => decodeJpeg(jpeg, { into }),
  ["libturbojpeg from C", () => peer.jpeg_to_rgba(jpeg, jpeg.length, into, width, height)],
  { without: 4, with: {} },
);

allowNativeLibraries(false);
const portable = toJpeg(yuyv);
const original = toRgba(yuyv).data;

function psnr(file: Uint8Array): number {
  const { data } = decodeJpeg(file);
  const squares = data.reduce((sum, byte, at) => sum + (byte - original[at]!) ** 2, 0);
  return 10 * Math.log10(255 ** 2 * 3 * width * height / squares);
}

for (
  const [work, unit, measure, target] of [
    ["1080p JPEG at quality 80, its size, no system library", "kB", (file: Uint8Array) => file.length / 1000, {
      atMost: 1.05,
    }],
    ["1080p JPEG at quality 80, its PSNR, no system library", "dB", psnr, { atLeast: 0.95 }],
  ] as const
) {
  const ours = { name: "WebAssembly", samples: [measure(portable)] };
  report({ work, unit, ours, peer: { name: "libturbojpeg from C", samples: [measure(jpeg)] }, target });
}
