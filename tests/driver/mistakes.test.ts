import { test } from "node:test";
import * as driver from "../../driver/mod.ts";
import { EBUSY, ENOSPC, ErrnoError, Port, registerMem2Mem, Subdevice } from "../../driver/mod.ts";
import * as errnos from "../../ffi/abi/errnos.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { describeFormat } from "../../image/layout.ts";
import { assertEquals, assertStringIncludes, assertThrows } from "../support/assert.ts";
import { CAPTURE, Rig, TINY, unique } from "./support.ts";

const kinds = (rig) => rig.mistakes.map(({ mistake }) => mistake);

test("the errno constants are exported", () => {
  assertEquals([driver.EBUSY, driver.ENOLINK], [16, 67]);
  assertEquals(Object.keys(errnos).filter((name) => driver[name] !== errnos[name]), []);
});

test("an unknown option is reported once, by name, and the driver still works", () => {
  const [format] = TINY;
  const size = { width: 8, height: 4 };
  const sources = {
    pace: { pace: false },
    direction: { direction: "output" },
    rate: { formats: [{ ...format, rate: 30 }] },
    fps: { formats: [{ ...format, sizes: [{ ...size, fps: 30 }] }] },
    steps: { formats: [{ ...format, sizes: { min: size, max: size, steps: size } }] },
    matrix: { formats: [{ ...format, colorimetry: { matrix: "bt709" } }] },
    format: { initial: { format: "GREY" } },
    put: { selection: { get() {}, put() {} } },
    selected: { inputs: [{ name: "Lens", selected() {} }] },
    startStreamng: { queue: { startStreamng() {} } },
    closed: { open: () => ({ closed() {} }) },
  };
  for (const [name, options] of Object.entries(sources)) {
    using rig = new Rig();
    rig.source(options);
    assertEquals(rig.open().stream().dequeue().sequence, 0);
    assertEquals(kinds(rig), ["unknown-option"], name);
    assertStringIncludes(rig.mistakes[0].message, `has no option "${name}"`);
  }
});

test("the whole colorimetry of a format, with its steps of hue, is no mistake in a driver's formats", () => {
  using rig = new Rig();
  const { colorimetry } = describeFormat({ fourcc: "HSV3", width: 8, height: 4, colorimetry: { hueSteps: 256 } });
  const { port } = rig.source({ formats: [{ fourcc: "HSV3", sizes: [{ width: 8, height: 4 }], colorimetry }] });
  assertEquals([kinds(rig), port.format.colorimetry.hueSteps], [[], 256]);
});

test("devices, nodes, ports, controls, sub-devices and mem2mem nodes report their unknown options", () => {
  using rig = new Rig({ bus: "usb" });
  const { device } = rig;
  rig.node({ name: unique(), port: undefined });
  new Port(device, { formats: TINY, multiPlanar: true });
  device.controls.integer({ name: "Level", min: 0, max: 9, initial: 4 });
  device.controls.boolean({ name: "Mute", max: 1 });
  device.subdevices.register(new Subdevice({ name: "chip", vidoe: {}, core: { setpower() {} } }));
  const ports = () => ({
    output: new Port(device, { direction: "output", formats: TINY }),
    capture: new Port(device, { formats: TINY }),
  });
  registerMem2Mem(device, { name: rig.name, kind: "encoder", open: () => ({ ...ports(), run() {}, isReady() {} }) });
  rig.open();
  assertEquals(
    rig.mistakes.map(({ message }) => /no option "(\w+)"/.exec(message)[1]),
    ["bus", "port", "multiPlanar", "initial", "max", "vidoe", "setpower", "kind", "isReady"],
  );
});

test("a refusal in the wrong form still refuses, and is reported", () => {
  const throwing = (errno) => () => {
    throw new ErrnoError(errno);
  };
  const setFormat = (client) => client.ask("S_FMT", abi.v4l2_format, { type: CAPTURE });
  const setRate = (client) => client.ask("S_PARM", abi.v4l2_streamparm, { type: CAPTURE });
  const start = (client) => (client.allocate(2), client.send("STREAMON", CAPTURE));
  const cases = [
    [{ applyFormat: throwing("EBUSY") }, setFormat, "EBUSY"],
    [{ applyFormat: throwing("no such errno") }, setFormat, "EIO"],
    [{ applyFormat: throwing(0) }, setFormat, "EIO"],
    [{ applyFormat: throwing(undefined) }, setFormat, "EIO"],
    [{ applyFormat: () => -EBUSY }, setFormat, "EBUSY"],
    [{ applyInterval: () => -EBUSY }, setRate, "EBUSY"],
    [{ queue: { startStreaming: throwing("ENOSPC") } }, start, "ENOSPC"],
    [{ queue: { startStreaming: () => -ENOSPC } }, start, "ENOSPC"],
    [{ ioctls: { VIDIOC_STREAMON: () => ENOSPC } }, start, "ENOSPC"],
    [{ inputs: [{ name: "A" }, { name: "B", select: () => -EBUSY }] }, (client) => client.send("S_INPUT", 1), "EBUSY"],
  ];
  for (const [options, act, code] of cases) {
    using rig = new Rig();
    rig.source(options);
    assertEquals([act(rig.open()), kinds(rig)], [code, ["bad-errno"]]);
  }
  for (const open of [throwing("EBUSY"), () => -EBUSY]) {
    using rig = new Rig();
    rig.node({ open });
    assertEquals([assertThrows(() => rig.open(), ErrnoError).code, kinds(rig)], ["EBUSY", ["bad-errno"]]);
  }
});

test("a handler that returns what it assigned is reported, and still succeeds", () => {
  using rig = new Rig();
  rig.source({
    ioctls: { VIDIOC_G_FMT: ({ fmt }) => fmt.pix.width = 640, VIDIOC_G_INPUT: (index) => index.value = 1 },
  });
  const client = rig.open();
  assertEquals(
    [client.ask("G_FMT", abi.v4l2_format).fmt.pix.width, client.ask("G_INPUT", abi.IntArgument).value],
    [640, 1],
  );
  assertEquals(kinds(rig), ["bad-errno", "bad-errno"]);
});

test("an unknown outcome of fill marks the frame as damaged, and is reported once", () => {
  for (const [outcome, damaged] of [["dropped", true], [-EBUSY, true], [new Uint8Array(1), false], [32, false]]) {
    using rig = new Rig();
    rig.source({ fill: () => outcome });
    const { flags } = rig.open().stream().dequeue();
    assertEquals([(flags & abi.V4L2_BUF_FLAG_ERROR) !== 0, kinds(rig)], [damaged, damaged ? ["bad-outcome"] : []]);
  }
});

test("a node with a duplicate or senseless index gets the first free one", () => {
  using rig = new Rig();
  const indexes = [5, 5, -1, 1.5, 32, "1", NaN].map((index) => rig.node({ name: unique(), index }).index);
  assertEquals([indexes, kinds(rig)], [[5, 0, 1, 2, 3, 4, 6], Array(6).fill("bad-index")]);
  assertStringIncludes(rig.mistakes[0].message, "index 5 is taken");
});

test("a senseless node number or kind is reported, and -1 means the first free number", () => {
  using rig = new Rig();
  const paths = [-1, 0.5].map((number) => rig.device.registerNode({ kind: "swradio", number }).path);
  rig.device.registerNode({ kind: "camera" });
  assertEquals([paths, kinds(rig)], [["virtual:swradio0", "virtual:swradio1"], ["bad-index", "bad-setup"]]);
});
