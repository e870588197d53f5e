import process from "node:process";
import { test } from "node:test";
import { findNode, openVirtual } from "../../driver/registry.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { assertEquals } from "../support/assert.ts";
import { reloadModule, runtime } from "../support/machine.ts";
import { assertSeen, compare, MEMORY_MODES } from "./harness.ts";
import { planeEntries } from "./operations.ts";
import { Twin } from "./twin.ts";
import { maskClock, Vivid } from "./vivid.ts";

/** Twelve runs of this many on each runtime, with seeds of its own, make more than 100,000. */
const OPERATIONS = Number(process.env.DIFFERENTIAL_OPERATIONS ?? 4200);
const SEED = Number(process.env.DIFFERENTIAL_SEED ?? (runtime === "bun" ? 1 : 2));

const EXPECTED = {
  "QBUF ok": 100,
  "DQBUF ok": 8,
  "DQBUF EAGAIN": 50,
  "PREPARE_BUF ok": 20,
  "CREATE_BUFS ok": 20,
  "REMOVE_BUFS ok": 5,
  "STREAMON ok": 50,
  "REQBUFS EBUSY": 10,
  "REQUEST_QUEUE ok": 3,
};

function pairOf(vivid, twin) {
  const run = () => {
    const last = twin.run();
    if (last !== undefined) vivid.runThrough(last);
  };
  const inject = ({ random }) => {
    const fault = random.pick(["frame", "frame", "setup", "prepareBuffer", "startStreaming", "queue"]);
    vivid.inject(fault);
    twin.inject(fault);
    return { detail: fault };
  };
  // When a buffer that was read is refused on its way back, the kernel loses the frame and we do not.
  const skip = ({ name }) => name === "read" && twin.queue.fileIoActive && twin.willRefuse("prepareBuffer");
  const actions = { run: [20, run], inject: [6, inject] };
  return {
    kernel: vivid.handle,
    ours: twin.handle,
    queues: [vivid.queue],
    media: [vivid.media, twin.media],
    actions,
    skip,
    mask: maskClock,
  };
}

let number = 0;
for (const output of [false, true]) {
  for (const multiplanar of [false, true]) {
    const kind = `${multiplanar ? "multi" : "single"}-planar ${output ? "output" : "capture"}`;
    const seed = 100 * SEED + 3 * number++;
    test(`a ${kind} queue answers random operations as vivid does, in all three memory modes`, async () => {
      // An injected fault that is still pending cannot be taken back.
      reloadModule("vivid");
      using vivid = new Vivid({ output, multiplanar, fourcc: multiplanar ? "NM16" : "GREY" });
      using twin = new Twin({
        output,
        multiplanar,
        sizes: vivid.queue.sizes,
        dataOffsets: multiplanar ? [128, 0] : [],
      });
      for (const [position, memory] of MEMORY_MODES.entries()) {
        const tally = await compare(pairOf(vivid, twin), { memory, operations: OPERATIONS, seed: seed + position });
        assertEquals(twin.mistakes, []);
        assertSeen(tally, EXPECTED);
      }
    });
  }
}

test("the built-in camera answers random operations as vivid does, but for the choices of its driver", async () => {
  reloadModule("vivid", "cache_hints=0,0");
  using vivid = new Vivid({ output: false, multiplanar: true, fourcc: "GREY" });
  const ours = await openVirtual("virtual:camera?faults=true&multiplanar=true&paced=false&requests=true");
  const media = ours.openMedia();
  const node = findNode(ours.path);
  const [{ queue }] = node.options.ports;
  const { id } = node.device.controls.list().find(({ name }) => name === "Stall");
  const stall = (value) =>
    assertEquals(ours.ioctl(abi.VIDIOC_S_CTRL, Object.assign(new abi.v4l2_control(), { id, value })), 0);
  assertEquals(ours.ioctl(abi.VIDIOC_S_FMT, new abi.v4l2_format(vivid.queue.format.bytes.slice())), 0);
  stall(1);
  const run = () => {
    const active = Array.from({ length: 32 }, (_, index) => index).filter((i) => queue.buffer(i)?.state === "active");
    stall(0);
    stall(1);
    for (const index of active) vivid.runThrough(index);
  };
  const pair = {
    kernel: vivid.handle,
    ours,
    media: [vivid.media, media],
    queues: [vivid.queue],
    actions: { run: [20, run] },
    // vivid allocates two buffers at the least, and the camera one.
    skip: ({ name }, step) =>
      name === "REQBUFS" ? step.struct.count === 1 : queue.count === 0 && (name === "poll" || name === "read"),
    // vivid sets the payload as it prepares a buffer, and the camera as it fills one.
    mask(step) {
      maskClock(step);
      if (step.planes && step.request !== abi.VIDIOC_DQBUF) planeEntries[0].bytesused = 0;
    },
  };
  for (const memory of MEMORY_MODES) {
    const tally = await compare(pair, { memory, operations: OPERATIONS / 3, seed: 100 * SEED + 50 + memory });
    assertSeen(tally, { "QBUF ok": 30, "DQBUF ok": 3 });
  }
  media.close();
  ours.close();
});
