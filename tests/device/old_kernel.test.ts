// The virtual devices, behind a core that answers as that of Linux 5.10 does.
import { test } from "node:test";
import { Device } from "../../device/device.ts";
import { DeviceFile } from "../../device/device_file.ts";
import { openVirtual } from "../../driver/registry.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { EINVAL, ENOTTY } from "../../ffi/errno.ts";
import { POLLHUP, POLLPRI } from "../../ffi/handle.ts";
import { V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertRejects, assertThrows } from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { collect, fresh } from "./codecs.ts";
import { patched } from "./internals.ts";
import { lookalikes, plug } from "./rig.ts";

const TINY = { format: "YUYV", width: 64, height: 48 };
/** MMAP, USERPTR, DMABUF, requests, orphaned buffers, held capture buffers and cache hints. */
const OLD_BUFFER_CAPABILITIES = 0x7f;

function answer(handle, request, argument) {
  if (request === abi.VIDIOC_REMOVE_BUFS) return -ENOTTY;
  const allocates = request === abi.VIDIOC_REQBUFS || request === abi.VIDIOC_CREATE_BUFS;
  const buffers = allocates && new (request === abi.VIDIOC_REQBUFS ? abi.v4l2_requestbuffers : abi.v4l2_create_buffers)(
    argument.bytes,
  );
  if (buffers) {
    // The field was reserved then.
    if (buffers.flags !== 0) return -EINVAL;
    buffers.count = Math.min(buffers.count, 32);
  }
  const result = handle.ioctl(request, argument);
  if (result < 0) return result;
  if (buffers) buffers.capabilities &= OLD_BUFFER_CAPABILITIES;
  if (request === abi.VIDIOC_CREATE_BUFS) buffers.max_num_buffers = 0;
  if (request === abi.VIDIOC_QUERYCAP) new abi.v4l2_capability(argument.bytes).version = 0x05_0a_00;
  return result;
}

function aged(handle) {
  const changed = {
    ioctl: (request, argument) => answer(handle, request, argument),
    reopen: () => aged(handle.reopen()),
    // An unplug wakes nobody who waits only for events.
    wait(events, wake) {
      if (events !== POLLPRI) return handle.wait(events, wake);
      const asleep = setInterval(() => {}, 60_000);
      const cancel = handle.wait(events, (ready) => ready & POLLHUP || (clearInterval(asleep), wake(ready)));
      return () => (clearInterval(asleep), cancel());
    },
  };
  return patched(handle, changed);
}

async function openOld(path) {
  const file = new DeviceFile(aged(await openVirtual(path)));
  return file.tasks.run(Device.adopt(file, lookalikes("none")));
}

for (const multiplanar of [false, true]) {
  test(`every kind of memory streams, with at most 32 buffers (${multiplanar ? "multi" : "single"}-planar)`, async () => {
    using camera = await openOld(fresh("camera", `paced=false&multiplanar=${multiplanar}`));
    assertEquals(camera.info.version, "5.10.0");
    for (const memory of ["mmap", "userptr", "dmabuf", "read"]) {
      assertEquals((await camera.snapshot({ ...TINY, memory, warmup: 5 })).data.length, 64 * 48 * 2);
    }
    assertEquals(camera.queue("capture", { buffers: 64 }).count, 32);
  });
}

test("a camera's frames reach an encoder in place, and come back from a decoder", async () => {
  using camera = await openOld(fresh("camera", "paced=false"));
  using encoding = await openOld(fresh("encoder"));
  using decoding = await openOld(fresh("decoder"));
  async function* pictures() {
    for await (const frame of camera.frames(TINY)) {
      if (frame.sequence === 6) return;
      yield frame;
    }
  }
  const encoder = encoding.encoder();
  const frames = decoding.decoder().process(encoder.process(pictures()));
  assertEquals(await collect(frames, ({ format }) => format.visible.width), Array(6).fill(64));
  assertEquals(encoder.stats.dmabuf, 6);
});

test("a request from a later kernel is refused in words", async () => {
  using camera = await openOld(fresh("camera"));
  const remove = () => camera.ioctl(abi.VIDIOC_REMOVE_BUFS, new abi.v4l2_remove_buffers());
  assertThrows(remove, V4l2Error, "does not support this (VIDIOC_REMOVE_BUFS: ENOTTY)");
});

test("a wait for events hears of a change, and of an unplug that does not wake it", async () => {
  using plugged = plug(({ controls }) => (controls.integer({ name: "Gain", min: 0, max: 9, default: 0 }), {}));
  using camera = await openOld(plugged.path);
  const events = camera.events();
  const first = events.next();
  camera.controls.set("gain", 3);
  assertEquals((await first).value.value, 3);
  const second = assertRejects(() => events.next(), V4l2Error, "ENODEV");
  await sleep(10);
  plugged.device.unregister();
  let timer;
  assert(await Promise.race([second, new Promise((resolve) => timer = setTimeout(resolve, 3000))]));
  clearTimeout(timer);
});
