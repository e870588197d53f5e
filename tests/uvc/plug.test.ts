// What `plug` refuses before it touches the kernel, and the capture that runs behind a webcam.
import { test } from "node:test";
import { open, V4l2Error } from "../../mod.ts";
import { plug } from "../../uvc/mod.ts";
import { Feed } from "../../uvc/source/feed.ts";
import { planOffers } from "../../uvc/source/offers.ts";
import { assertEquals, assertRejects } from "../support/assert.ts";

test("bad arguments, a codec and a size that the camera lacks are refused", async () => {
  await using camera = await open("virtual:camera");
  await using scaler = await open("virtual:scaler");
  await assertRejects(() => plug("virtual:camera"), TypeError, "a device from open()");
  await assertRejects(() => plug(camera, { nmae: "x" }), TypeError, "no option");
  await assertRejects(() => plug(camera, { width: 640 }), TypeError, "together");
  await assertRejects(() => plug(camera, { signal: AbortSignal.abort(new Error("enough")) }), Error, "enough");
  await assertRejects(() => plug(camera, { width: 8, height: 8 }), V4l2Error, "no format at 8x8");
  await assertRejects(() => plug(scaler), V4l2Error, "not a camera");
});

test("frames go on after the camera was unplugged, in mid-stream or between streams", async () => {
  await using camera = await open("virtual:camera?faults=true&id=feed");
  const heard = [];
  const feed = new Feed(camera, planOffers(camera.formats(), camera.currentFormat()), {
    onCapture: (format) => heard.push(format?.fourcc),
    onError: ({ code }) => heard.push(code),
    onFailure: (error) => heard.push(error),
  });
  let onFrame;
  const sink = { send: ({ length }) => Promise.resolve(onFrame(length)) };
  const nextFrame = () => new Promise((resolve) => onFrame = resolve);
  for (const format of ["YUYV", "GREY"]) {
    const first = nextFrame();
    await feed.start({ fourcc: format, width: 160, height: 120, interval: 333_333 }, sink);
    const length = await first;
    camera.controls.set("disconnect");
    assertEquals([await nextFrame(), length], Array(2).fill(160 * 120 * (format === "YUYV" ? 2 : 1)));
    await feed.stop();
    camera.controls.set("disconnect");
  }
  assertEquals(heard, ["YUYV", "ENODEV", undefined, "GREY", "ENODEV", undefined]);
});
