// The same random control, event and priority requests go to vivid, and to a copy of its test controls on our framework.

import fc from "fast-check";
import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { POLLIN, POLLPRI } from "../../ffi/handle.ts";
import { openKernelHandle } from "../../ffi/kernel_handle.ts";
import { open } from "../../mod.ts";
import { assert, assertEquals } from "../support/assert.ts";
import { vividCapture } from "../support/machine.ts";
import { assign, CAPTURE, Client, pick, Rig } from "./support.ts";

const VIVID = abi.V4L2_CID_USER_BASE | 0xf000;
/** Button, boolean, 32 and 64 bits, menu, string, bitmask, integer menu, array, read-only, dynamic array. */
const IDS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 13].map((offset) => VIVID + offset).concat(abi.V4L2_CID_HUE);
const PAYLOADS = [VIVID + 5, VIVID + 8, VIVID + 13];

function copyControl(kernel, controls, id) {
  const query = kernel.ask("QUERY_EXT_CTRL", abi.v4l2_query_ext_ctrl, { id });
  const common = { id, name: abi.readString(query.name), flags: query.flags, default: Number(query.default_value) };
  const range = { min: query.minimum, max: query.maximum, step: query.step, default: query.default_value };
  const items = (value) =>
    Array.from({ length: Number(query.maximum) + 1 }, (_, index) => {
      const item = kernel.ask("QUERYMENU", abi.v4l2_querymenu, { id, index });
      return typeof item === "string" ? undefined : value(item);
    });
  const [min, max, step] = pick(query, "minimum maximum step").map(Number);
  const dynamic = (query.flags & abi.V4L2_CTRL_FLAG_DYNAMIC_ARRAY) !== 0;
  ({
    [abi.V4L2_CTRL_TYPE_BUTTON]: () => controls.button(common),
    [abi.V4L2_CTRL_TYPE_BOOLEAN]: () => controls.boolean({ ...common, default: common.default === 1 }),
    [abi.V4L2_CTRL_TYPE_INTEGER]: () => controls.integer({ ...common, ...range }),
    [abi.V4L2_CTRL_TYPE_INTEGER64]: () => controls.integer64({ ...common, ...range }),
    [abi.V4L2_CTRL_TYPE_MENU]: () =>
      controls.menu({ ...common, min, items: items((item) => abi.readString(item.name)) }),
    [abi.V4L2_CTRL_TYPE_INTEGER_MENU]: () =>
      controls.integerMenu({ ...common, min, items: items((item) => item.value) }),
    [abi.V4L2_CTRL_TYPE_BITMASK]: () => controls.bitmask({ ...common, mask: max }),
    [abi.V4L2_CTRL_TYPE_STRING]: () => controls.string({ ...common, min, max, step, default: undefined }),
    [abi.V4L2_CTRL_TYPE_U32]: () =>
      controls.array({ ...common, ...range, element: "u32", dimensions: [query.dims[0]], dynamic }),
  })[query.type]();
}

const id = fc.constantFrom(...IDS, VIVID + 0xfff);
const value = fc.oneof({ weight: 3, arbitrary: fc.integer({ min: -1, max: 9 }) }, fc.integer());
const entry = fc.tuple(id, value, fc.array(fc.constantFrom(0, 0, 20, 65, 66), { maxLength: 12 })).map((
  [id, value, bytes],
) => PAYLOADS.includes(id) ? { id, bytes } : { id, value64: BigInt(value) });
const which = fc.constantFrom(
  0,
  0,
  0,
  abi.V4L2_CTRL_CLASS_USER,
  abi.V4L2_CTRL_CLASS_FLASH,
  abi.V4L2_CTRL_WHICH_DEF_VAL,
);
const operation = (name, ...parameters) => fc.tuple(fc.constant(name), fc.nat(1), ...parameters);
const batch = operation("batch", fc.constantFrom("G", "S", "TRY"), fc.array(entry, { maxLength: 3 }), which);
const OPERATIONS = fc.oneof(
  { weight: 6, arbitrary: batch },
  { weight: 3, arbitrary: operation("set", id, value) },
  operation("get", id),
  operation("query", id),
  { weight: 2, arbitrary: operation("subscribe", id, fc.nat(3)) },
  operation("unsubscribe", id),
  operation("events"),
  operation("priority", fc.constantFrom(0, 1, 2, 2, 2, 2, 2, 2, 3, 4)),
);

const PERFORM = {
  get: (client, id) => client.get(id),
  set: (client, id, value) => client.set(id, value),
  subscribe: (client, id, flags) => client.subscribe(abi.V4L2_EVENT_CTRL, id, flags),
  unsubscribe: (client, id) =>
    client.send("UNSUBSCRIBE_EVENT", assign(new abi.v4l2_event_subscription(), { type: abi.V4L2_EVENT_CTRL, id })),
  priority: (client, value) => [client.send("S_PRIORITY", value), client.ask("G_PRIORITY", abi.IntArgument).value],
  query: (client, id) =>
    [["QUERYCTRL", abi.v4l2_queryctrl], ["QUERY_EXT_CTRL", abi.v4l2_query_ext_ctrl]].map(([name, Type]) => {
      const answer = client.ask(name, Type, { id });
      return answer.bytes?.join() ?? answer;
    }),
  events: (client) => [
    client.handle.poll(POLLPRI, 0),
    ...client.events().map((
      event,
    ) => [
      ...pick(event, "id sequence pending"),
      ...pick(event.u.ctrl, "changes type value64 flags minimum maximum step default_value"),
    ]),
  ],
  batch(client, action, entries, which) {
    const { result, errorIndex, structs, payloads } = client.batch(action, entries, { which });
    // After a failure, only sizes are specified.
    const values = structs.map((
      struct,
      index,
    ) => [struct.size, result === "ok" && (payloads[index]?.join() ?? struct.value64)]);
    return { result, errorIndex: result === "ok" ? undefined : errorIndex, values };
  },
};

test("controls, their events and priorities behave as vivid's do, on two files", () => {
  using first = new Client(openKernelHandle(vividCapture())), second = new Client(first.handle.reopen());
  using rig = new Rig();
  for (const id of IDS) copyControl(first, rig.controls, id);
  const sides = [[first, second], [rig.open(), rig.open()]];
  const seen = new Set();
  for (const [step, [name, file, ...parameters]] of fc.sample(OPERATIONS, { seed: 3, numRuns: 1500 }).entries()) {
    const [kernel, ours] = sides.map((clients) => PERFORM[name](clients[file], ...parameters));
    const show = (what) => JSON.stringify(what, (_, part) => typeof part === "bigint" ? `${part}` : part);
    if (show(ours) !== show(kernel)) {
      assertEquals(
        show(ours),
        show(kernel),
        `step ${step}, ${name} ${show(parameters)}:\n${show(ours)}\n${show(kernel)}`,
      );
    }
    seen.add(name === "events" && kernel.length > 2 ? "several events" : kernel.result);
  }
  for (const outcome of ["ok", "EINVAL", "ERANGE", "EACCES", "EBUSY", "ENOSPC", "EFAULT", "several events"]) {
    assert(seen.has(outcome), `the run never met ${outcome}`);
  }
});

test("declared standards and the timings that have names are those of the kernel", async () => {
  using rig = new Rig(), vivid = await open(vividCapture());
  const names = ["640x480p59.94", "720x480p59.94", "720x576p50", "1280x720p50", "1280x720p60", "3840x2160p30"]
    .concat("3840x2160p60", ["i50", "i60", "p24", "p25", "p30", "p50", "p60"].map((rate) => `1920x1080${rate}`));
  const inputs = [{ name: "S-Video", standards: [abi.V4L2_STD_ALL] }, { name: "HDMI", timings: names }];
  using ours = await open(rig.source({ inputs }).node.path);
  vivid.inputs.select(2);
  assertEquals(ours.standards.list(), vivid.standards.list());
  vivid.inputs.select(3), ours.inputs.select(1);
  // The kernel also knows which modes are in other standards, and some picture shapes.
  const { V4L2_DV_FL_HAS_PICTURE_ASPECT: ASPECT, V4L2_DV_FL_HAS_HDMI_VIC: VIC } = abi;
  const figures = (timing) => ({
    ...timing,
    standards: 0,
    aspect: 0,
    hdmiCode: 0,
    flags: timing.flags & ~(ASPECT | VIC),
  });
  const kernel = vivid.timings.list();
  for (const timing of ours.timings.list()) {
    assertEquals(figures(timing), figures(kernel.find(({ ceaCode }) => ceaCode === timing.ceaCode)));
  }
  assertEquals(ours.timings.list().map(({ name }) => name), names);
});

/** vivid numbers fields by the clock, so a slow machine loses some and repeats some. This waits for a whole frame. */
function fieldsOfOneFrame(client) {
  for (let tries = 0, older, newer; tries < 2000; tries++, older = newer) {
    client.handle.poll(POLLIN, 5000);
    newer = client.dequeue();
    if (older?.sequence === newer.sequence && older.field !== newer.field) return [older.field, newer.field];
    client.enqueue(newer.index);
  }
  throw new Error("No two different fields had the same sequence number");
}

test("alternating fields have vivid's size, pixel shape and order, in PAL and in NTSC", () => {
  using rig = new Rig(), kernel = new Client(openKernelHandle(vividCapture()));
  const size = { min: { width: 16, height: 16 }, max: { width: 720, height: 576 } };
  const inputs = [{ name: "S-Video", standards: [abi.V4L2_STD_ALL] }];
  rig.source({ inputs, formats: [{ fourcc: "GREY", sizes: size, fields: ["alternate"] }] });
  kernel.send("S_INPUT", 2);
  for (const [standard, height] of [[abi.V4L2_STD_PAL, 288], [abi.V4L2_STD_NTSC, 240]]) {
    const [theirs, ours] = [kernel, rig.open()].map((client) => {
      const id = new abi.Struct(8);
      id.view.setUint32(0, standard, true);
      const pix = { pixelformat: abi.V4L2_PIX_FMT_GREY, width: 720, height, field: abi.V4L2_FIELD_ALTERNATE };
      const granted = (client.send("S_STD", id), client.ask("S_FMT", abi.v4l2_format, { type: CAPTURE, fmt: { pix } }));
      const { pixelaspect } = client.ask("CROPCAP", abi.v4l2_cropcap, { type: CAPTURE });
      const order = fieldsOfOneFrame(client.stream(4));
      client.send("STREAMOFF", CAPTURE), client.allocate(0);
      return [pick(granted.fmt.pix, "width height field"), pick(pixelaspect, "numerator denominator"), order];
    });
    assertEquals(ours, theirs);
  }
});
