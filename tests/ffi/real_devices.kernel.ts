import { once } from "node:events";
import process from "node:process";
import { test } from "node:test";
import { Worker } from "node:worker_threads";
import * as abi from "../../ffi/abi/mod.ts";
import { POLLPRI } from "../../ffi/handle.ts";
import { kernelNodes } from "../../ffi/kernel_nodes.ts";
import { open } from "../../mod.ts";
import { assertEquals, assertGreater } from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { outputOf } from "../support/child.ts";
import { scriptCommand, vividCapture } from "../support/machine.ts";
import { deviceResources } from "../support/resources.ts";
import { plugWebcam } from "../support/webcam.ts";

const webcam = await plugWebcam({ serial: "A1B2" });

test("a webcam is listed with its USB identity, and other nodes with none", async () => {
  const call = kernelNodes.startList();
  await call.done;
  const usbOf = (path) => call.result().find((entry) => entry.path === path).usb;
  const { vendorId, productId, serial, product } = usbOf(webcam.path);
  assertEquals([vendorId, productId, serial, product], [0x1209, 1, "A1B2", "Test Webcam"]);
  assertEquals([usbOf(vividCapture()), call.result()], [undefined, kernelNodes.list()]);
  assertEquals(kernelNodes.startFingerprint(webcam.stablePath).result(), kernelNodes.fingerprint(webcam.path));
});

test("a control that hangs on uvcvideo does not lock the queue, but a start does", async () => {
  const [owner, other] = [kernelNodes.open(webcam.path), kernelNodes.open(webcam.path)];
  const type = abi.V4L2_BUF_TYPE_VIDEO_CAPTURE;
  const request = Object.assign(new abi.v4l2_requestbuffers(), { type, memory: abi.V4L2_MEMORY_MMAP, count: 2 });
  assertEquals(owner.startIoctl(abi.VIDIOC_REQBUFS, request).result(), 0);

  // Each call below would sleep for the held request, which only this thread can release.
  const commit = await webcam.hold("commit");
  const start = owner.startIoctl(abi.VIDIOC_STREAMON, abi.IntArgument.of(type));
  await commit.arrived;
  const cancel = other.wait(POLLPRI, () => {});
  assertEquals(other.locked instanceof Promise, true);
  await commit.release();
  await start.done;
  assertEquals([start.result(), other.locked], [0, undefined]);

  const hold = await webcam.hold("brightness SET_CUR");
  const brightness = Object.assign(new abi.v4l2_control(), { id: abi.V4L2_CID_BRIGHTNESS, value: 9 });
  const control = other.startIoctl(abi.VIDIOC_S_CTRL, brightness);
  await hold.arrived;
  const buffer = Object.assign(new abi.v4l2_buffer(), { type, memory: abi.V4L2_MEMORY_MMAP });
  assertEquals([owner.locked, owner.ioctl(abi.VIDIOC_QBUF, buffer)], [undefined, 0]);
  await hold.release();
  assertEquals(control.result(), 0);
  cancel();
  await Promise.all([owner.startClose().done, other.startClose().done]);
});

test("a Worker that is terminated in mid-stream gives its camera up", async () => {
  const before = deviceResources();
  const worker = new Worker(new URL("scripts/first_frame.ts", import.meta.url), { workerData: vividCapture() });
  await once(worker, "message");
  assertGreater(deviceResources().mappings, before.mappings);
  await worker.terminate();
  for (let tries = 0; tries < 200 && JSON.stringify(deviceResources()) !== JSON.stringify(before); tries++) {
    await sleep(50);
  }
  assertEquals(deviceResources(), before);
  using camera = await open(vividCapture());
  await camera.snapshot({ width: 320, height: 180 });
});

test("a preloaded libv4l, which would lend out its own heap, is passed over", async () => {
  const env = { ...process.env, LD_PRELOAD: "/usr/lib/x86_64-linux-gnu/libv4l/v4l2convert.so" };
  const command = scriptCommand(new URL("scripts/first_frame.ts", import.meta.url), webcam.path);
  // libv4l would add RGB and planar formats of its own.
  assertEquals(await outputOf(command, { env }), "YUYV,MJPG,H264\n");
});
