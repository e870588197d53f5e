// A Raspberry Pi 5's camera front end with an HDMI or analogue receiver, behaving as the sources of rp1-cfe, tc358743
// and adv7180 do: the video node knows nothing of the signal, and the receiver's sub-device has it all.
import * as abi from "../../ffi/abi/mod.ts";
import { encodeTiming } from "../../ffi/dv_timings.ts";
import { E2BIG, EINVAL, ENOENT, ENOLINK, ENOTTY, EPIPE } from "../../ffi/errno.ts";
import { describeFormat, fourccCode } from "../../image/mod.ts";
import { openWith } from "./internals.ts";
import { plug } from "./rig.ts";

const { MEDIA_BUS_FMT_RGB888_1X24: RGB, MEDIA_BUS_FMT_UYVY8_1X16: UYVY } = abi;
const FOURCCS = { [RGB]: "RGB3", [UYVY]: "UYVY" };
const FIXED = abi.MEDIA_LNK_FL_ENABLED | abi.MEDIA_LNK_FL_IMMUTABLE;
const STANDARDS = [["NTSC", abi.V4L2_STD_NTSC, 480], ["PAL", abi.V4L2_STD_PAL, 576]];

export function timing(width, height, fps) {
  const blanking = { frontPorch: 2, sync: 2, backPorch: 2 };
  const pixelClock = (width + 6) * (height + 6) * fps;
  return encodeTiming({
    width,
    height,
    pixelClock,
    aspect: {},
    horizontal: blanking,
    vertical: blanking,
    secondField: {},
  });
}

/** A handle that answers from a table of ioctls, each of which gets the request's own struct. */
function handleOver(path, ioctls, opened) {
  const handle = {
    path,
    ioctl(request, argument) {
      const answer = Object.entries(ioctls).find(([name]) => abi[name] === request)?.[1];
      return answer ? answer(argument) ?? 0 : -ENOTTY;
    },
    close: () => void opened.delete(handle),
  };
  return opened.add(handle), handle;
}

function hdmiReceiver(board) {
  let [current, code, edid] = [timing(640, 480, 60), RGB, new Uint8Array(0)];
  return {
    VIDIOC_SUBDEV_ENUM_MBUS_CODE: (entry) => entry.index < 2 ? void (entry.code = [RGB, UYVY][entry.index]) : -EINVAL,
    VIDIOC_SUBDEV_G_FMT: ({ format }) =>
      void Object.assign(format, { code, width: current.bt.width, height: current.bt.height, field: 1 }),
    VIDIOC_SUBDEV_S_FMT: ({ format }) => void (code = format.code in FOURCCS ? format.code : code),
    VIDIOC_G_DV_TIMINGS: ({ bytes }) => bytes.set(current.bytes),
    VIDIOC_S_DV_TIMINGS: ({ bytes }) => void (current = new abi.v4l2_dv_timings(bytes.slice())),
    // A source sends nothing until it has read an EDID.
    VIDIOC_QUERY_DV_TIMINGS: ({ bytes }) => board.signal && edid.length > 0 ? bytes.set(board.signal.bytes) : -ENOLINK,
    VIDIOC_ENUM_DV_TIMINGS: ({ index, timings }) =>
      index === 0 ? timings.bytes.set(timing(1280, 720, 60).bytes) : -EINVAL,
    VIDIOC_S_EDID: (request) =>
      request.blocks > 8 ? (request.blocks = 8, -E2BIG) : void (edid = request.pointee.bytes.slice()),
    VIDIOC_G_EDID(request) {
      if (request.blocks > 0) request.pointee.bytes.set(edid);
      request.blocks = edid.length / 128;
    },
  };
}

function analogueReceiver(board) {
  let id = abi.V4L2_STD_NTSC;
  const height = () => STANDARDS.find(([, bits]) => bits & id)[2];
  return {
    VIDIOC_SUBDEV_G_FMT: ({ format }) =>
      void Object.assign(format, { code: UYVY, width: 720, height: height(), field: 1 }),
    VIDIOC_SUBDEV_S_FMT() {},
    VIDIOC_SUBDEV_G_FRAME_INTERVAL: ({ interval }) =>
      void Object.assign(
        interval,
        height() === 480 ? { numerator: 1001, denominator: 30000 } : { numerator: 1, denominator: 25 },
      ),
    VIDIOC_G_STD: ({ view }) => view.setUint32(0, id, true),
    VIDIOC_S_STD: ({ view }) => void (id = view.getUint32(0, true)),
    VIDIOC_QUERYSTD: ({ view }) => view.setUint32(0, board.signal ?? 0, true),
    VIDIOC_ENUMSTD(entry) {
      if (entry.index >= STANDARDS.length) return -EINVAL;
      abi.writeString(entry.name, STANDARDS[entry.index][0]);
      entry.id = BigInt(STANDARDS[entry.index][1]);
    },
  };
}

function sensor() {
  let fps = 30;
  return {
    VIDIOC_SUBDEV_G_FMT: ({ format }) => void Object.assign(format, { code: UYVY, width: 320, height: 240, field: 1 }),
    VIDIOC_SUBDEV_S_FMT() {},
    VIDIOC_SUBDEV_G_FRAME_INTERVAL: ({ interval }) => void Object.assign(interval, { numerator: 1, denominator: fps }),
    VIDIOC_SUBDEV_S_FRAME_INTERVAL: ({ interval }) =>
      void (fps = Math.min(60, interval.denominator / interval.numerator)),
  };
}

/** Four sinks, each passed on to its own source. A source takes no size of its own, and lists no codes. */
function csi2(pads, widest) {
  return {
    VIDIOC_SUBDEV_G_FMT: ({ pad, format }) => void Object.assign(format, pads[pad]),
    VIDIOC_SUBDEV_S_FMT({ pad, format: { code, width, height, field } }) {
      if (pad < 4) pads[pad] = pads[pad + 4] = { code, width: Math.min(width, widest), height, field };
    },
  };
}

function controller(links) {
  const entities = [
    { name: "receiver", function: abi.MEDIA_ENT_F_VID_IF_BRIDGE, sinks: 0, sources: 1 },
    { name: "csi2", function: abi.MEDIA_ENT_F_VID_IF_BRIDGE, sinks: 4, sources: 4 },
    { name: "rp1-cfe-csi2_ch0", function: abi.MEDIA_ENT_F_IO_V4L, sinks: 1, sources: 0 },
    { name: "rp1-cfe-embedded", function: abi.MEDIA_ENT_F_IO_V4L, sinks: 1, sources: 0 },
  ];
  const padId = ([entity, pad]) => 100 * entity + pad;
  const tables = () => ({
    entities: entities.map((entity, index) => ({ id: index + 1, function: entity.function })),
    interfaces: entities.map((_, index) => ({
      id: index + 11,
      intf_type: index < 2 ? abi.MEDIA_INTF_T_V4L_SUBDEV : abi.MEDIA_INTF_T_V4L_VIDEO,
    })),
    pads: entities.flatMap(({ sinks, sources }, entity) =>
      Array.from({ length: sinks + sources }, (_, index) => ({
        ...{ id: padId([entity + 1, index]), entity_id: entity + 1, index },
        flags: index < sinks ? abi.MEDIA_PAD_FL_SINK : abi.MEDIA_PAD_FL_SOURCE,
      }))
    ),
    links: [
      ...links.map(({ from, to, flags }) => ({ source_id: padId(from), sink_id: padId(to), flags })),
      ...entities.map((_, index) => ({
        source_id: index + 11,
        sink_id: index + 1,
        flags: abi.MEDIA_LNK_FL_INTERFACE_LINK,
      })),
    ],
  });
  const types = {
    entities: abi.media_v2_entity,
    interfaces: abi.media_v2_interface,
    pads: abi.media_v2_pad,
    links: abi.media_v2_link,
  };
  return {
    MEDIA_IOC_DEVICE_INFO() {},
    MEDIA_IOC_G_TOPOLOGY(topology) {
      for (const [table, rows] of Object.entries(tables())) {
        topology[`num_${table}`] = rows.length;
        if (topology.pointee === undefined) continue;
        const bytes = topology.pointee.bytes.subarray(Number(topology[`ptr_${table}`]) - topology.pointee.address);
        rows.forEach((row, index) => {
          const struct = Object.assign(new types[table](bytes.subarray(index * types[table].size)), row);
          if (table === "entities") abi.writeString(struct.name, entities[index].name);
          if (table === "interfaces") struct.devnode.minor = index;
        });
      }
    },
    MEDIA_IOC_SETUP_LINK({ source, sink, flags }) {
      links.find(({ from, to }) => from[1] === source.index && to[0] === sink.entity).flags = flags;
    },
  };
}

/** `chip` is "tc358743", "adv7180" or "sensor". `board.signal` is what is plugged in, and `change` announces another. */
export function plugBoard(chip, { widest = 4096 } = {}) {
  const pads = Array(8).fill({ code: abi.MEDIA_BUS_FMT_SRGGB10_1X10, width: 640, height: 480, field: 1 });
  const links = [
    { from: [1, 0], to: [2, 0], flags: FIXED },
    { from: [2, 4], to: [3, 0], flags: 0 },
    { from: [2, 5], to: [4, 0], flags: abi.MEDIA_LNK_FL_ENABLED },
  ];
  let events = 0;
  const opened = new Set();
  const board = { links, pads, opened, signal: undefined, change: (signal) => void (board.signal = signal, events++) };
  const receiver = {
    ...{ tc358743: hdmiReceiver, adv7180: analogueReceiver, sensor }[chip](board),
    VIDIOC_SUBDEV_QUERYCAP() {},
    VIDIOC_SUBSCRIBE_EVENT: ({ type }) => type === abi.V4L2_EVENT_SOURCE_CHANGE ? void (events = 0) : -EINVAL,
    VIDIOC_DQEVENT: (event) => events > 0 ? void (events--, event.type = abi.V4L2_EVENT_SOURCE_CHANGE) : -ENOENT,
  };
  const plugged = plug(() => ({
    formats: Object.values(FOURCCS).map((fourcc) => ({ fourcc, sizes: [{ width: 640, height: 480 }], rates: [200] })),
    adjustFormat: (_, { fourcc, width, height }) => describeFormat({ fourcc, width, height }),
    ioctls: {
      VIDIOC_G_PARM: null,
      VIDIOC_S_PARM: null,
      VIDIOC_QUERYCAP: (answer, { next }) => next() || void (answer.device_caps |= abi.V4L2_CAP_IO_MC),
      VIDIOC_STREAMON(_type, { next }) {
        if (links[1].flags === 0) return -EINVAL;
        const sent = new abi.v4l2_subdev_format();
        receiver.VIDIOC_SUBDEV_G_FMT(sent);
        const { fourcc, width, height } = plugged.source.port.format;
        const agree = [sent.format, pads[4]].every((pad) =>
          FOURCCS[pad.code] === fourcc && pad.width === width && pad.height === height
        );
        return agree ? next() : -EPIPE;
      },
    },
  }));
  const paths = ["/dev/v4l-subdev0", "/dev/v4l-subdev1", plugged.path, "/dev/video1"];
  const subdevices = { [paths[0]]: receiver, [paths[1]]: csi2(pads, widest), [paths[3]]: { VIDIOC_QUERYCAP() {} } };
  const nodes = {
    list: () => [],
    fingerprint: (path) => path,
    pathOf: (_, minor) => paths[minor],
    open: (path) => handleOver(path, subdevices[path], opened),
  };
  const camera = openWith(plugged.path, (node) => ({
    openMedia: () => handleOver("/dev/media0", controller(links), opened),
    ioctl(request, argument) {
      if (request !== abi.VIDIOC_ENUM_FMT || argument.mbus_code === 0) return node.ioctl(request, argument);
      if (argument.index > 0 || !(argument.mbus_code in FOURCCS)) return -EINVAL;
      return argument.pixelformat = fourccCode(FOURCCS[argument.mbus_code]), 0;
    },
  }), nodes);
  return Object.assign(board, { camera, [Symbol.dispose]: () => (camera.close(), plugged.device.unregister()) });
}
