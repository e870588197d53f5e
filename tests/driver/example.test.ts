import { test } from "node:test";
import { plugInRipples } from "../../examples/driver.ts";
import plugInTvCard, { STATION } from "../../examples/tv_card.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { open } from "../../mod.ts";
import { startBridge } from "../../tools/bridge/bridge.ts";
import { EXCUSES, failuresIn } from "../bridge/compliance.ts";
import { start } from "../bridge/support.ts";
import { assertEquals, assertMatch } from "../support/assert.ts";
import { assign } from "./support.ts";

test("v4l2-compliance -s fails the example driver only where it fails the kernel's drivers", async () => {
  using _driver = plugInRipples();
  using bridge = await startBridge(["virtual:ripples"]);
  const report = (await start(bridge, ["v4l2-compliance", "--streaming=4", "--no-progress"]).ended).stdout.toString();
  assertMatch(report, /test MMAP \(select\): OK$/m);
  assertEquals(failuresIn(report).filter(({ place }) => !(place in EXCUSES)), [], report);
});

test("the example TV card reaches its chips through the operations of every category", async () => {
  const { node: { device }, chips } = plugInTvCard();
  using _driver = device, card = await open("virtual:tv");
  assertEquals([card.inputs.current().status, chips.standard], [["no-signal"], BigInt(abi.V4L2_STD_PAL)]);
  card.ioctl(abi.VIDIOC_S_FREQUENCY, assign(new abi.v4l2_frequency(), { frequency: STATION / 62_500 }));
  const tuned = new abi.v4l2_frequency();
  card.ioctl(abi.VIDIOC_G_FREQUENCY, tuned);
  assertEquals([tuned.frequency, card.inputs.current().status, chips.tunerAwake], [7540, [], true]);

  card.inputs.select("Composite");
  card.standards.select("NTSC");
  const stream = card.capture();
  const { sequence, data: [level] } = await stream.read();
  assertEquals(
    [sequence, level, chips],
    [2, 180, {
      ...{ powered: true, tunerAwake: false, hertz: STATION, videoInput: 1, audioInput: 1, audioOn: true },
      standard: BigInt(abi.V4L2_STD_NTSC),
      picture: "720x480 interlaced, 1001/30000 s",
    }],
  );
  stream.close();
  assertEquals([chips.powered, chips.audioOn], [false, false]);
});
