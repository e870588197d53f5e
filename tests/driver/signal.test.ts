// What a driver declares beyond formats and rates: fields, standards, timings, exact intervals, padding and a version.
import { test } from "node:test";
import { EIO, ErrnoError, Port } from "../../driver/mod.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { fourccName } from "../../image/fourcc.ts";
import { open } from "../../mod.ts";
import { startBridge } from "../../tools/bridge/bridge.ts";
import { EXCUSES, failuresIn } from "../bridge/compliance.ts";
import { start } from "../bridge/support.ts";
import { assertEquals, assertMatch, assertThrows } from "../support/assert.ts";
import { CAPTURE, Client, fresh, microseconds, pick, Rig, TINY, woken } from "./support.ts";

const OUTPUT = abi.V4L2_BUF_TYPE_VIDEO_OUTPUT;
const { V4L2_FIELD_TOP: TOP, V4L2_FIELD_BOTTOM: BOTTOM, V4L2_FIELD_ALTERNATE: ALTERNATE } = abi;
const { V4L2_FIELD_INTERLACED: INTERLACED, V4L2_FIELD_NONE: NONE } = abi;
const ANY_SIZE = { min: { width: 8, height: 4 }, max: { width: 1920, height: 1080 } };
const fraction = (numerator, denominator) => ({ numerator, denominator });
const text = (struct) => pick(struct, "numerator denominator").join("/");

const format = (client, request = "G_FMT", pix = {}, type = CAPTURE) =>
  client.ask(request, abi.v4l2_format, { type, fmt: { pix } }).fmt.pix;
const shape = (...args) => pick(format(...args), "width height field");
const interval = (client, request = "G_PARM", timeperframe = {}) =>
  text(
    client.ask(request, abi.v4l2_streamparm, { type: CAPTURE, parm: { capture: { timeperframe } } })
      .parm.capture.timeperframe,
  );

function grabber(rig, inputs, options = {}) {
  return rig.source({ formats: [{ fourcc: "GREY", sizes: ANY_SIZE }], inputs, ...options });
}

test("a format has the field order that is asked for, or the default, and single fields halve its height", () => {
  using rig = new Rig();
  rig.source({ formats: [{ ...TINY[0], fields: ["interlaced", "top", "alternate", "none"] }] });
  const client = rig.open();
  assertEquals(
    [0, TOP, ALTERNATE, NONE, abi.V4L2_FIELD_SEQ_TB, 77].map((field) => shape(client, "TRY_FMT", { field })),
    [[8, 4, INTERLACED], [8, 2, TOP], [8, 2, ALTERNATE], [8, 4, NONE], [8, 4, INTERLACED], [8, 4, INTERLACED]],
  );
  format(client, "S_FMT", { field: TOP });
  assertEquals([interval(client), pick(client.stream().dequeue(), "field bytesused")], ["1/100", [TOP, 16]]);
});

test("alternating fields share a sequence number, and come at twice the frame rate", async () => {
  using client = await Client.open(fresh("camera", "field=alternate&fps=100&draw=false"));
  assertEquals(shape(client), [640, 240, ALTERNATE]);
  client.stream(4);
  const buffers = [];
  while (buffers.length < 4) await woken(client.handle, 1), buffers.push(client.dequeue());
  assertEquals(buffers.map((buffer) => pick(buffer, "sequence field")), [[0, TOP], [0, BOTTOM], [1, TOP], [1, BOTTOM]]);
  assertEquals(Math.round((microseconds(buffers[2]) - microseconds(buffers[0])) / 100), 100);
});

test("an output buffer takes its format's field order, and must name its field if they alternate", async () => {
  const path = fresh("loopback");
  using writer = await Client.open(path), reader = await Client.open(path);
  const memory = abi.V4L2_MEMORY_MMAP;
  const allocate = (count) => writer.ask("REQBUFS", abi.v4l2_requestbuffers, { type: OUTPUT, memory, count });
  const send = (index, field) => writer.enqueue(index, { type: OUTPUT, field });
  format(writer, "S_FMT", { width: 8, height: 4, field: ALTERNATE }, OUTPUT);
  allocate(4);
  writer.send("STREAMON", OUTPUT);
  assertEquals([send(0, 0), send(0, NONE), send(0, TOP), send(1, BOTTOM)], ["EINVAL", "EINVAL", "ok", "ok"]);
  // The reader joins in the middle of a frame.
  reader.stream(3);
  assertEquals([send(2, TOP), send(3, BOTTOM), shape(reader)], ["ok", "ok", [8, 4, ALTERNATE]]);
  assertEquals([0, 1, 2].map(() => pick(reader.dequeue(), "sequence field")), [[0, BOTTOM], [1, TOP], [1, BOTTOM]]);

  reader.send("STREAMOFF", CAPTURE), reader.allocate(0), writer.send("STREAMOFF", OUTPUT), allocate(0);
  format(writer, "S_FMT", { width: 8, height: 4, field: INTERLACED }, OUTPUT);
  allocate(1), writer.send("STREAMON", OUTPUT), reader.stream(1);
  assertEquals([send(0, 0), reader.dequeue().field], ["ok", INTERLACED]);
});

test("exact intervals are listed and set as they were declared", () => {
  using rig = new Rig();
  const stepwise = { min: fraction(1, 60), max: fraction(1, 5), step: fraction(1, 120) };
  const sizes = [{ width: 8, height: 4 }, { width: 16, height: 8, intervals: stepwise }];
  rig.source({ formats: [{ fourcc: "GREY", sizes, intervals: [fraction(333333, 10000000), fraction(3, 100)] }] });
  const client = rig.open();
  const list = (size) =>
    client.list("ENUM_FRAMEINTERVALS", abi.v4l2_frmivalenum, { pixel_format: abi.V4L2_PIX_FMT_GREY, ...size });
  assertEquals(list(sizes[0]).map(({ discrete }) => text(discrete)), ["333333/10000000", "3/100"]);
  assertEquals([interval(client), interval(client, "S_PARM", fraction(1, 33))], ["333333/10000000", "3/100"]);
  const [{ type, stepwise: { min, max, step } }] = list({ width: 16, height: 8 });
  assertEquals([type, ...[min, max, step].map(text)], [abi.V4L2_FRMIVAL_TYPE_STEPWISE, "1/60", "1/5", "1/120"]);
  format(client, "S_FMT", { width: 16, height: 8 });
  assertEquals([99, 41, 1].map((fps) => interval(client, "S_PARM", fraction(1, fps))), ["1/60", "1/40", "1/5"]);
});

test("the initial format, padded rows and the version are as declared", () => {
  using rig = new Rig({ version: "1.2.3" });
  const planar = { fourcc: "NV12", sizes: [{ width: 8, height: 4 }, { width: 40, height: 8 }], strideAlignment: 32 };
  rig.source({ formats: [...TINY, planar], initial: { fourcc: "nv12", width: 40, height: 8 } });
  const client = rig.open();
  const pix = format(client);
  assertEquals([fourccName(pix.pixelformat), ...pick(pix, "width bytesperline sizeimage")], ["NV12", 40, 64, 768]);
  assertEquals([client.ask("QUERYCAP", abi.v4l2_capability).version, rig.mistakes], [0x010203, []]);
});

test("declarations that make no sense are refused or reported", () => {
  using rig = new Rig({ version: "1.256" });
  const port = (more) => () => new Port(rig.device, { formats: [{ ...TINY[0], ...more }] });
  assertThrows(port({ intervals: [] }), RangeError, "intervals");
  assertThrows(port({ intervals: [fraction(1, 29.97)] }), RangeError, "intervals");
  assertThrows(port({ intervals: { min: fraction(1, 5), max: fraction(1, 30) } }), RangeError, "intervals");
  assertThrows(port({ strideAlignment: 0 }), RangeError, "strideAlignment");
  assertThrows(port({ fields: ["progressive"] }), TypeError, "field order");
  assertThrows(() => grabber(rig, [{ name: "A" }, { name: "B", timings: ["1080p"] }]), RangeError, "1920x1080p60");
  assertThrows(() => grabber(rig, [{ name: "A", standards: ["PAL"] }]), RangeError, "V4L2_STD_");
  new Port(rig.device, { formats: TINY, initial: { fourcc: "YUYV" } });
  assertMatch(rig.mistakes.join(), /version 1.256 is not.*initial format YUYV is not/);
});

test("the format follows the standard, which can be listed, detected and refused", async () => {
  using rig = new Rig();
  let [incoming, refuses] = [abi.V4L2_STD_NTSC_M, false];
  const applied = [];
  const composite = {
    name: "Composite",
    standards: [abi.V4L2_STD_PAL_BG, abi.V4L2_STD_NTSC_M],
    detectStandard: () => incoming,
    applyStandard(standard) {
      if (refuses) throw new ErrnoError(EIO);
      applied.push(standard);
    },
  };
  const { node } = grabber(rig, [composite, { name: "Lens" }]);
  using card = await open(node.path);
  const client = rig.open();
  const aspect = () => text(client.ask("CROPCAP", abi.v4l2_cropcap, { type: CAPTURE }).pixelaspect);
  assertEquals(card.standards.list().map(({ name, lines }) => `${name} ${lines}`), ["NTSC-M 525", "PAL-BG 625"]);
  assertEquals([shape(client, "S_FMT"), interval(client), aspect()], [[720, 576, INTERLACED], "1/25", "54/59"]);
  card.standards.select(card.standards.detect());
  assertEquals([shape(client), interval(client), aspect()], [[720, 480, INTERLACED], "1001/30000", "11/10"]);

  refuses = true;
  assertEquals(assertThrows(() => card.standards.select("PAL-BG")).code, "EIO");
  client.allocate(1);
  assertEquals(
    [assertThrows(() => card.standards.select("PAL-BG")).code, client.send("S_INPUT", 1)],
    ["EBUSY", "EBUSY"],
  );
  assertEquals([node.standard, applied, shape(client)[1]], [abi.V4L2_STD_NTSC_M, [abi.V4L2_STD_NTSC_M], 480]);
  incoming = 0;
  assertEquals(
    [assertThrows(() => card.standards.detect()).code, card.inputs.current().status],
    ["ENOLINK", ["no-signal"]],
  );

  client.allocate(0);
  card.inputs.select("Lens");
  assertEquals([client.send("G_STD", new abi.Struct(8)), shape(client, "S_FMT")], ["ENODATA", [8, 4, NONE]]);
  assertEquals(rig.mistakes, []);
});

test("the format follows the timings, and NTSC's bottom field comes first", async () => {
  using rig = new Rig();
  let incoming = "1920x1080i50";
  const hdmi = { name: "HDMI", timings: ["1280x720p60", "1920x1080i50"], detectTimings: () => incoming };
  const { node } = grabber(rig, [hdmi, { name: "Composite", standards: [abi.V4L2_STD_NTSC] }], {
    formats: [{ fourcc: "GREY", sizes: ANY_SIZE, fields: ["alternate"] }],
  });
  using card = await open(node.path);
  const client = rig.open();
  const [first, second] = card.timings.list();
  assertEquals(
    [first.name, second.name, shape(client), interval(client)],
    [...hdmi.timings, [1280, 720, NONE], "1/60"],
  );
  card.timings.select({ ...first, flags: first.flags | abi.V4L2_DV_FL_REDUCED_FPS });
  assertEquals(interval(client), "1001/60000");
  card.timings.select(card.timings.detect());
  assertEquals([node.timings.name, shape(client), interval(client)], [incoming, [1920, 540, ALTERNATE], "1/25"]);
  assertEquals(assertThrows(() => card.timings.select({ ...first, width: 1024 })).code, "EINVAL");
  const detected = () => client.ask("QUERY_DV_TIMINGS", abi.v4l2_dv_timings);
  assertEquals([(incoming = "3840x2160p30", detected()), (incoming = undefined, detected())], ["ERANGE", "ENOLINK"]);
  assertEquals(client.subscribe(abi.V4L2_EVENT_SOURCE_CHANGE), "ok");

  card.inputs.select("Composite");
  client.stream();
  assertEquals([detected(), client.dequeue().field, client.dequeue().field], ["ENODATA", BOTTOM, TOP]);
});

test("v4l2-compliance passes a driver with standards, timings and fields on every input", async () => {
  using rig = new Rig();
  const inputs = [
    { name: "Composite", standards: [abi.V4L2_STD_PAL, abi.V4L2_STD_NTSC] },
    { name: "HDMI", timings: ["1280x720p60", "1920x1080i50"] },
  ];
  const formats = [{ fourcc: "GREY", sizes: ANY_SIZE, fields: ["interlaced", "alternate"], strideAlignment: 64 }];
  using bridge = await startBridge([grabber(rig, inputs, { formats, paced: true }).node.path]);
  const report = (await start(bridge, ["v4l2-compliance", "--streaming=4", "--no-progress"]).ended).stdout.toString();
  assertMatch(report, /QUERY_STD: OK$[^]*QUERY_DV_TIMINGS: OK$[^]*test MMAP \(select\): OK$/m);
  assertEquals([failuresIn(report).filter(({ place }) => !(place in EXCUSES)), rig.mistakes], [[], []], report);
});
