// A camera as the descriptors of a UVC 1.1 device on USB 2.

import { DATA_ENDPOINT, littleEndian } from "../usb.ts";
import {
  type Camera,
  CAMERA_TERMINAL,
  type CameraFormat,
  type CameraSize,
  OUTPUT_TERMINAL,
  PROCESSING_UNIT,
} from "./camera.ts";
import { frameBytes, wireFormat } from "./formats.ts";

export const CONTROL_INTERFACE = 0;
export const STREAMING_INTERFACE = 1;
/** The `bEndpointAddress` of the video. */
export const VIDEO_ADDRESS = 0x80 | DATA_ENDPOINT;
/** The device's clock in hertz. No payload carries its time, but hosts want one stated. */
export const CLOCK_FREQUENCY = 48_000_000;
/** The largest payload: three packets in a microframe, or as much as uvcvideo asks for in one bulk transfer. */
export const PAYLOAD_BYTES = { isochronous: 3 * 1024, bulk: 32 * 512 } as const;

const TYPE = { device: 1, configuration: 2, string: 3, interface: 4, endpoint: 5, association: 11, class: 0x24 };
const CONTROL_SUBTYPE = { header: 1, inputTerminal: 2, outputTerminal: 3, processingUnit: 5, extensionUnit: 6 };
/** Each frame descriptor's subtype is one more than its format's. */
const STREAMING_SUBTYPE = { inputHeader: 1, uncompressed: 4, mjpeg: 6, colorMatching: 13, "frame-based": 16 };
const VIDEO_CLASS = 14;
const VIDEO_SUBCLASS = { control: 1, streaming: 2, collection: 3 };
const STRING = { languages: 0, name: 1, serial: 2 };

type Field = number | readonly number[];

const u16 = (value: number): number[] => littleEndian(value, 2);
const u32 = (value: number): number[] => littleEndian(Math.min(value, 0xffff_ffff), 4);

/** The fields, with the length in front. */
function descriptor(...fields: Field[]): number[] {
  const bytes = fields.flat();
  if (bytes.length >= 0xff) throw new RangeError(`A USB descriptor cannot hold ${bytes.length} bytes.`);
  return [bytes.length + 1, ...bytes];
}

/** The answers to GET_DESCRIPTOR, by its `wValue`. Throws `RangeError` for a camera that is too large to describe. */
export function describeCamera(camera: Camera): Map<number, Uint8Array> {
  const entries: [number, number[]][] = [
    [TYPE.device << 8, device(camera)],
    [TYPE.configuration << 8, configuration(camera)],
    [TYPE.string << 8 | STRING.languages, descriptor(TYPE.string, u16(0x0409))],
    [TYPE.string << 8 | STRING.name, text(camera.name)],
    [TYPE.string << 8 | STRING.serial, text(camera.serial ?? "")],
  ];
  return new Map(entries.map(([value, bytes]) => [value, Uint8Array.from(bytes)]));
}

function text(words: string): number[] {
  return descriptor(TYPE.string, words.slice(0, 126).split("").flatMap((unit) => u16(unit.charCodeAt(0))));
}

function device({ vendorId, productId, serial }: Camera): number[] {
  const classOfAssociations = [0xef, 2, 1];
  const identity = [...u16(vendorId), ...u16(productId), ...u16(0x0100)];
  const strings = [0, STRING.name, serial ? STRING.serial : 0];
  return descriptor(TYPE.device, u16(0x0200), classOfAssociations, 64, identity, strings, 1);
}

function configuration(camera: Camera): number[] {
  const body = [
    descriptor(TYPE.association, CONTROL_INTERFACE, 2, VIDEO_CLASS, VIDEO_SUBCLASS.collection, 0, 0),
    controlInterface(camera),
    streamingInterface(camera),
  ].flat();
  const total = 9 + body.length;
  if (total > 0xffff) throw new RangeError(`A USB configuration cannot hold ${total} bytes.`);
  const busPowered = [0x80, 50];
  return [...descriptor(TYPE.configuration, u16(total), 2, 1, 0, busPowered), ...body];
}

function setting(number: number, alternate: number, endpoints: number): number[] {
  const subclass = number === CONTROL_INTERFACE ? VIDEO_SUBCLASS.control : VIDEO_SUBCLASS.streaming;
  return descriptor(TYPE.interface, number, alternate, endpoints, VIDEO_CLASS, subclass, 0, 0);
}

/** A chain: the camera terminal, the processing unit, any extension units, and the output terminal. */
function controlInterface({ controls, extensionUnits = [] }: Camera): number[] {
  const bitsOf = (id: number): number[] => controls.filter(({ unit }) => unit === id).map(({ bit }) => bit);
  const bitmap = (id: number, size: number): number[] => [
    size,
    ...littleEndian(bitsOf(id).reduce((all, bit) => all | 1 << bit, 0), size),
  ];
  const sources = [PROCESSING_UNIT, ...extensionUnits.map(({ id }) => id)];
  const part = (subtype: number, ...fields: Field[]): number[] => descriptor(TYPE.class, subtype, ...fields);
  const { header, inputTerminal, processingUnit, extensionUnit, outputTerminal } = CONTROL_SUBTYPE;
  const [cameraType, streamingType, noFocalLengths] = [u16(0x0201), u16(0x0101), littleEndian(0, 6)];
  const chain = [
    part(inputTerminal, CAMERA_TERMINAL, cameraType, 0, 0, noFocalLengths, bitmap(CAMERA_TERMINAL, 3)),
    part(processingUnit, PROCESSING_UNIT, CAMERA_TERMINAL, u16(0), bitmap(PROCESSING_UNIT, 3), 0, 0),
    ...extensionUnits.map(({ id, guid }, index) =>
      part(extensionUnit, id, [...guid], bitsOf(id).length, 1, sources[index] as number, bitmap(id, 4), 0)
    ),
    part(outputTerminal, OUTPUT_TERMINAL, streamingType, 0, sources.at(-1) as number, 0),
  ].flat();
  return [
    ...setting(CONTROL_INTERFACE, 0, 0),
    ...part(header, u16(0x0110), u16(13 + chain.length), u32(CLOCK_FREQUENCY), 1, STREAMING_INTERFACE),
    ...chain,
  ];
}

function streamingInterface({ formats, transfer }: Camera): number[] {
  const body = formats.flatMap((format, index) => formatDescriptors(format, index + 1));
  const header = descriptor(
    [TYPE.class, STREAMING_SUBTYPE.inputHeader, formats.length],
    u16(13 + formats.length + body.length),
    [VIDEO_ADDRESS, 0, OUTPUT_TERMINAL, 0, 0, 0, 1],
    formats.map(() => 0),
  );
  if (transfer === "bulk") {
    const endpoint = descriptor(TYPE.endpoint, VIDEO_ADDRESS, 2, u16(512), 0);
    return [setting(STREAMING_INTERFACE, 0, 1), header, body, endpoint].flat();
  }
  // Two further packets in each microframe are stated above the packet's size.
  const endpoint = descriptor(TYPE.endpoint, VIDEO_ADDRESS, 5, u16(2 << 11 | 1024), 1);
  return [setting(STREAMING_INTERFACE, 0, 0), header, body, setting(STREAMING_INTERFACE, 1, 1), endpoint].flat();
}

function formatDescriptors({ fourcc, sizes }: CameraFormat, index: number): number[] {
  const { kind, guid, bitsPerPixel } = wireFormat(fourcc);
  const start = [TYPE.class, STREAMING_SUBTYPE[kind], index, sizes.length];
  // The default frame, and no aspect ratio, interlacing or copy protection.
  const end = [1, 0, 0, 0, 0];
  const variableSize = kind === "frame-based" ? [1] : [];
  const srgbAndBt601 = [1, 1, 4];
  return [
    kind === "mjpeg" ? descriptor(start, 0, end) : descriptor(start, guid, bitsPerPixel, end, variableSize),
    ...sizes.map((size, index) => frameDescriptor(fourcc, size, index + 1)),
    descriptor(TYPE.class, STREAMING_SUBTYPE.colorMatching, srgbAndBt601),
  ].flat();
}

function frameDescriptor(fourcc: string, size: CameraSize, index: number): number[] {
  const { width, height, intervals, defaultInterval = intervals[0] as number } = size;
  const { kind } = wireFormat(fourcc);
  const bytes = frameBytes(fourcc, size);
  const bitRate = (interval: number): number[] => u32(Math.ceil(bytes * 8 * 1e7 / interval));
  const timing = [...u32(defaultInterval), intervals.length];
  return descriptor(
    [TYPE.class, STREAMING_SUBTYPE[kind] + 1, index, 0],
    [...u16(width), ...u16(height), ...bitRate(Math.max(...intervals)), ...bitRate(Math.min(...intervals))],
    kind === "frame-based" ? [...timing, ...u32(0)] : [...u32(bytes), ...timing],
    intervals.flatMap(u32),
  );
}
