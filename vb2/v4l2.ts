// The ioctls of a queue, and the way between `struct v4l2_buffer` and a buffer: the kernel's videobuf2-v4l2.c.
// Numeric results are 0 or a negated errno.

import * as abi from "../ffi/abi/mod.ts";
import { readLong, writeLong } from "../ffi/abi/struct.ts";
import { EBADR, EBUSY, EFAULT, EINVAL, ENOTTY } from "../ffi/errno.ts";
import { readTimestamp, writeTimestamp } from "../ffi/timestamp.ts";
import { type Buffer, type BufferPlane, FRAME_FLAGS, State } from "./buffer.ts";
import { type Caller, type CallerProcess, localProcess } from "./caller.ts";
import type { Core } from "./core.ts";
import { isMultiplanar, singlePlanar } from "./options.ts";
import { createBufs, expbuf, removeBufs, reqbufs } from "./reqbufs.ts";

const { DEQUEUED, QUEUED } = State;
const { VIDIOC_CREATE_BUFS, VIDIOC_EXPBUF, VIDIOC_REMOVE_BUFS, VIDIOC_STREAMOFF, VIDIOC_STREAMON } = abi;
const { V4L2_BUF_FLAG_DONE, V4L2_BUF_FLAG_MAPPED, V4L2_BUF_FLAG_PREPARED, V4L2_BUF_FLAG_QUEUED } = abi;
const { V4L2_BUF_FLAG_REQUEST_FD, V4L2_BUF_FLAG_TIMECODE, V4L2_BUF_FLAG_TSTAMP_SRC_MASK, V4L2_FIELD_ALTERNATE } = abi;
const { V4L2_MEMORY_DMABUF, V4L2_MEMORY_MMAP, V4L2_MEMORY_USERPTR, VIDEO_MAX_PLANES } = abi;

/** The requests that `Queue.ioctl` answers. */
export const QUEUE_REQUESTS: readonly number[] = [
  abi.VIDIOC_REQBUFS,
  VIDIOC_CREATE_BUFS,
  VIDIOC_REMOVE_BUFS,
  abi.VIDIOC_QUERYBUF,
  abi.VIDIOC_PREPARE_BUF,
  abi.VIDIOC_QBUF,
  abi.VIDIOC_DQBUF,
  VIDIOC_EXPBUF,
  VIDIOC_STREAMON,
  VIDIOC_STREAMOFF,
];

/** `DST_QUEUE_OFF_BASE`: added to the mmap offsets of capture buffers on a node that has two queues. */
export const CAPTURE_OFFSET: number = 2 ** 30;

/** The buffer type in the struct of one of the `QUEUE_REQUESTS`, or undefined if the struct is too short. */
export function bufferTypeIn(request: number, { view }: abi.Struct): number | undefined {
  const first = request === VIDIOC_EXPBUF || request === VIDIOC_STREAMON || request === VIDIOC_STREAMOFF;
  const offset = first ? 0 : request === VIDIOC_CREATE_BUFS ? 16 : request === VIDIOC_REMOVE_BUFS ? 8 : 4;
  return view.byteLength < offset + 4 ? undefined : view.getUint32(offset, true);
}

/** The flags that show each `State`. */
const STATE_FLAGS = [
  0,
  abi.V4L2_BUF_FLAG_IN_REQUEST,
  0,
  V4L2_BUF_FLAG_QUEUED,
  V4L2_BUF_FLAG_QUEUED,
  V4L2_BUF_FLAG_DONE,
  V4L2_BUF_FLAG_DONE | abi.V4L2_BUF_FLAG_ERROR,
];
/** `V4L2_BUFFER_MASK_FLAGS`: the flags that only the queue sets. */
const QUEUE_FLAGS = STATE_FLAGS.reduce((all, flags) => all | flags) | V4L2_BUF_FLAG_MAPPED | V4L2_BUF_FLAG_PREPARED
  | V4L2_BUF_FLAG_REQUEST_FD | abi.V4L2_BUF_FLAG_TIMESTAMP_MASK;
const CACHE_FLAGS = abi.V4L2_BUF_FLAG_NO_CACHE_CLEAN | abi.V4L2_BUF_FLAG_NO_CACHE_INVALIDATE;

// Byte offsets in `struct v4l2_buffer` and `struct v4l2_plane`. The structs' own accessors are too many to be inlined.
const [INDEX, TYPE, BYTESUSED, FLAGS, FIELD, TIMECODE] = [0, 4, 8, 12, 16, 40];
const [SEQUENCE, MEMORY, M, LENGTH, RESERVED2, REQUEST_FD, BUFFER_SIZE] = [56, 60, 64, 72, 76, 80, 88];
const [PLANE_BYTESUSED, PLANE_LENGTH, PLANE_M, PLANE_DATA_OFFSET, PLANE_RESERVED, PLANE_SIZE] = [0, 4, 8, 16, 20, 64];

/** Answers the ioctls of one queue. */
export class Ioctls {
  declare private readonly core: Core;
  declare private readonly type: number;
  declare private readonly multiplanar: boolean;
  /** The flags that are taken from the application, those that are shown to it, and those that are always set. */
  declare private readonly flagsIn: number;
  declare private readonly flagsOut: number;
  declare private readonly timestampFlags: number;
  readonly #planes = new PlaneArray();

  constructor(core: Core) {
    const { copyTimestamp, output, settings } = core;
    let dropped = QUEUE_FLAGS | V4L2_BUF_FLAG_TIMECODE;
    if (!output) dropped |= FRAME_FLAGS | abi.V4L2_BUF_FLAG_LAST;
    if (!output || !copyTimestamp) dropped |= V4L2_BUF_FLAG_TSTAMP_SRC_MASK;
    if (!output || !settings.holdCapture) dropped |= abi.V4L2_BUF_FLAG_M2M_HOLD_CAPTURE_BUF;
    if (!settings.cacheHints) dropped |= CACHE_FLAGS;
    const source = settings.timestampSource === "start-of-exposure" ? abi.V4L2_BUF_FLAG_TSTAMP_SRC_SOE : 0;
    this.core = core;
    this.type = settings.type;
    this.multiplanar = isMultiplanar(settings.type);
    this.flagsIn = ~dropped;
    this.flagsOut = ~(QUEUE_FLAGS | (copyTimestamp ? 0 : V4L2_BUF_FLAG_TSTAMP_SRC_MASK));
    this.timestampFlags = copyTimestamp
      ? abi.V4L2_BUF_FLAG_TIMESTAMP_COPY
      : abi.V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC | source;
  }

  /** `vb2_ioctl_qbuf`, `vb2_qbuf` */
  qbuf(caller: Caller, struct: abi.Struct): number {
    const { core } = this;
    const { view } = struct;
    let result = this.#verifyCaller(caller, struct);
    if (result < 0) return result;
    const buffer = this.#findBuffer(view);
    if (buffer === undefined) return -EINVAL;
    if (view.getInt32(FLAGS, true) & V4L2_BUF_FLAG_REQUEST_FD) return this.#qbufInRequest(caller, buffer, struct);
    if (!this.#fillBuffer(caller, buffer, view)) return -EINVAL;
    if (core.settings.requiresRequests) return -EBADR;
    result = core.usesRequests ? -EBUSY : core.qbuf(buffer);
    if (result < 0) return result;
    if (core.output) this.#copyTimestamp(buffer, struct);
    if (!core.started) return this.#qbufBeforeStart(caller, buffer, struct);
    // The reply comes first, so that a driver which finishes at once looks like one that takes its time.
    result = this.#reply(caller, buffer, struct, 0);
    return core.passToDriver(buffer) || result;
  }

  /** `vb2_ioctl_dqbuf`, `vb2_dqbuf` */
  dqbuf(caller: Caller, struct: abi.Struct): number {
    const { core } = this;
    let result = this.#verifyCaller(caller, struct) || core.checkDone();
    if (result < 0) return result;
    const buffer = core.doneList.first!;
    if (!this.#verifyPlanesArray(buffer)) return -EINVAL;
    core.dqbuf(buffer);
    result = this.#reply(caller, buffer, struct, V4L2_BUF_FLAG_DONE);
    core.returnToUser(buffer);
    return result;
  }

  /** The requests that do not come with every frame. */
  other(caller: Caller, request: number, struct: abi.Struct): number {
    const { core } = this;
    switch (request) {
      case abi.VIDIOC_QUERYBUF:
        return this.#querybuf(caller, struct);
      case abi.VIDIOC_PREPARE_BUF:
        return this.#prepareBuf(caller, struct);
      case abi.VIDIOC_REQBUFS:
        return onCopy(abi.v4l2_requestbuffers, struct, (copy) => reqbufs(core, caller, copy));
      case VIDIOC_CREATE_BUFS:
        return onCopy(abi.v4l2_create_buffers, struct, (copy) => createBufs(core, caller, copy));
      case VIDIOC_REMOVE_BUFS:
        return onCopy(abi.v4l2_remove_buffers, struct, (copy) => removeBufs(core, caller, copy));
      case VIDIOC_EXPBUF:
        return onCopy(abi.v4l2_exportbuffer, struct, (copy) => expbuf(core, caller, copy));
      case VIDIOC_STREAMON:
      case VIDIOC_STREAMOFF:
        return onCopy(
          abi.IntArgument,
          struct,
          ({ value }) => this.#stream(caller, value, request === VIDIOC_STREAMON),
        );
      default:
        return -ENOTTY;
    }
  }

  /** `vb2_ioctl_streamon`, `vb2_streamon`, `vb2_ioctl_streamoff`, `vb2_streamoff` */
  #stream(caller: Caller, type: number, on: boolean): number {
    const { core } = this;
    if (core.ownedByOther(caller) || core.fileIo !== undefined) return -EBUSY;
    if (type !== this.type) return -EINVAL;
    if (on) return core.streamOn();
    core.cancel();
    return 0;
  }

  /** `vb2_ioctl_querybuf`, `vb2_querybuf`, `vb2_core_querybuf`. Any file may ask. */
  #querybuf(caller: Caller, struct: abi.Struct): number {
    const result = this.#load(caller, struct);
    if (result < 0) return result;
    const buffer = this.core.bufferAt(struct.view.getUint32(INDEX, true));
    const valid = struct.view.getInt32(TYPE, true) === this.type && buffer && this.#verifyPlanesArray(buffer);
    return valid ? this.#reply(caller, buffer, struct, 0) : -EINVAL;
  }

  /** `vb2_ioctl_prepare_buf`, `vb2_prepare_buf` */
  #prepareBuf(caller: Caller, struct: abi.Struct): number {
    const { view } = struct;
    const result = this.#verifyCaller(caller, struct);
    if (result < 0) return result;
    const buffer = this.#findBuffer(view);
    if (!buffer || buffer.prepared || view.getInt32(FLAGS, true) & V4L2_BUF_FLAG_REQUEST_FD) return -EINVAL;
    if (!this.#fillBuffer(caller, buffer, view) || buffer.stateCode !== DEQUEUED) return -EINVAL;
    return this.core.prepareBuffer(buffer) || this.#reply(caller, buffer, struct, 0);
  }

  /** This buffer may start the driver. If the driver refuses, the application's structs must be as they were. */
  #qbufBeforeStart(caller: Caller, buffer: Buffer, struct: abi.Struct): number {
    const planes = this.#planes;
    const parts = [struct, ...planes.entries.slice(0, planes.length)].map(({ bytes }) => bytes);
    const saved = parts.map((bytes) => bytes.slice());
    this.#fillStruct(buffer, struct, 0);
    const result = this.core.passToDriver(buffer);
    if (result < 0) parts.forEach((bytes, i) => bytes.set(saved[i]!));
    return result || (this.multiplanar ? planes.store(caller.process) : 0);
  }

  /** The part of `vb2_queue_or_prepare_buf` that is about requests. */
  #qbufInRequest(caller: Caller, buffer: Buffer, struct: abi.Struct): number {
    const { core } = this;
    const { requests } = core.settings;
    if (buffer.stateCode !== DEQUEUED || !this.#fillBuffer(caller, buffer, struct.view)) return -EINVAL;
    if (requests === undefined) return -EBADR;
    if (core.usesQbuf) return -EBUSY;
    const descriptor = struct.view.getInt32(REQUEST_FD, true);
    const request = requests.find(caller, descriptor);
    if (request === undefined) return -EINVAL;
    if (request.state !== "idle") return -EBUSY;
    buffer.requestFd = descriptor;
    const result = core.qbufInRequest(buffer, request);
    if (result < 0) return result;
    if (core.output) this.#copyTimestamp(buffer, struct);
    return this.#reply(caller, buffer, struct, 0);
  }

  /** Loads the struct's planes, and checks that this file may pass a buffer of the struct's type. */
  #verifyCaller(caller: Caller, struct: abi.Struct): number {
    const { core } = this;
    const { view } = struct;
    const usual = view.byteLength >= BUFFER_SIZE && view.getInt32(TYPE, true) === this.type && core.owner === caller
      && core.fileIo === undefined;
    if (!usual) return this.#load(caller, struct) || this.#refusal(caller, view.getInt32(TYPE, true));
    return this.multiplanar ? this.#planes.load(caller.process, struct) : 0;
  }

  #refusal(caller: Caller, type: number): number {
    // A node lets both forms of its type through to the queue, which looks at the owner before the type.
    const busy = this.core.ownedByOther(caller) || this.core.fileIo !== undefined;
    return busy && singlePlanar(type) === singlePlanar(this.type) ? -EBUSY : type === this.type ? 0 : -EINVAL;
  }

  /** The part of `video_usercopy` that fetches a `v4l2_buffer` and its planes. */
  #load(caller: Caller, struct: abi.Struct): number {
    if (struct.view.byteLength < BUFFER_SIZE) return -EFAULT;
    return isMultiplanar(struct.view.getInt32(TYPE, true)) ? this.#planes.load(caller.process, struct) : 0;
  }

  /** The buffer that the struct names, if the struct has the right memory type and room for every plane. */
  #findBuffer(view: DataView): Buffer | undefined {
    const { core } = this;
    const buffer = core.bufferAt(view.getUint32(INDEX, true));
    if (buffer === undefined || view.getInt32(MEMORY, true) !== core.memory) return undefined;
    return this.#verifyPlanesArray(buffer) ? buffer : undefined;
  }

  /** `__verify_planes_array` */
  #verifyPlanesArray(buffer: Buffer): boolean {
    return !this.multiplanar || this.#planes.length >= buffer.planes.length;
  }

  /** `vb2_fill_vb2_v4l2_buffer`: takes what the application says of a buffer, unless the buffer is prepared already. */
  #fillBuffer(caller: Caller, buffer: Buffer, view: DataView): boolean {
    if (buffer.prepared) return true;
    const { core } = this;
    if (core.output && !this.#fillPayload(buffer, view)) return forgetUserPlanes(buffer);
    buffer.flags = view.getInt32(FLAGS, true) & this.flagsIn;
    if (core.memory !== V4L2_MEMORY_MMAP) this.#fillMemory(caller, buffer, view);
    buffer.sequence = 0;
    buffer.held = false;
    buffer.requestFd = -1;
    return true;
  }

  /** Takes an output buffer's payload and field. Returns false unless it is one picture, inside its planes. */
  #fillPayload(buffer: Buffer, view: DataView): boolean {
    const field = view.getUint32(FIELD, true);
    if (field === V4L2_FIELD_ALTERNATE) return false;
    const fits = this.multiplanar ? this.#verifyLengths(buffer) : this.#verifyLength(buffer.planes[0], view);
    if (fits) buffer.field = field;
    return fits;
  }

  /** `__verify_length`, single-planar. */
  #verifyLength(plane: BufferPlane, view: DataView): boolean {
    const { memory, settings } = this.core;
    const bytesUsed = view.getUint32(BYTESUSED, true);
    const room = memory === V4L2_MEMORY_MMAP ? plane.length : view.getUint32(LENGTH, true);
    plane.userBytesUsed = bytesUsed !== 0 || settings.allowZeroBytesUsed ? bytesUsed : room;
    // The kernel measures a DMABUF payload against the plane as it last was.
    return bytesUsed <= (memory === V4L2_MEMORY_DMABUF ? plane.length : room);
  }

  /** `__verify_length`, multi-planar. */
  #verifyLengths({ planes }: Buffer): boolean {
    const { memory, settings } = this.core;
    for (let i = 0; i < planes.length; i++) {
      const plane = planes[i]!;
      const { view } = this.#planes.entries[i]!;
      const bytesUsed = view.getUint32(PLANE_BYTESUSED, true);
      const start = view.getUint32(PLANE_DATA_OFFSET, true);
      const room = memory === V4L2_MEMORY_MMAP ? plane.length : view.getUint32(PLANE_LENGTH, true);
      if (bytesUsed > room || (start > 0 && start >= (bytesUsed || room))) return false;
      plane.userBytesUsed = bytesUsed !== 0 || settings.allowZeroBytesUsed ? bytesUsed : room;
      plane.userDataOffset = start;
    }
    return true;
  }

  /** Takes the address or descriptor of each plane. */
  #fillMemory(caller: Caller, buffer: Buffer, view: DataView): void {
    const { multiplanar } = this;
    const m = multiplanar ? PLANE_M : M;
    for (let i = 0; i < buffer.planes.length; i++) {
      const plane = buffer.planes[i]!;
      const source = multiplanar ? this.#planes.entries[i]!.view : view;
      plane.userLength = source.getUint32(multiplanar ? PLANE_LENGTH : LENGTH, true);
      plane.userM = this.core.memory === V4L2_MEMORY_DMABUF ? source.getInt32(m, true) : readLong(source, m);
    }
    buffer.process = caller.process;
    buffer.flags &= ~CACHE_FLAGS;
  }

  /** `__copy_timestamp`: an output buffer's time is read when it is queued, even if it was prepared before. */
  #copyTimestamp(buffer: Buffer, struct: abi.Struct): void {
    if (this.core.copyTimestamp) readTimestamp(struct, buffer);
    if ((struct.view.getInt32(FLAGS, true) & V4L2_BUF_FLAG_TIMECODE) === 0) return;
    buffer.flags |= V4L2_BUF_FLAG_TIMECODE;
    copyTimecode(struct.view, TIMECODE, buffer.timecode.view, 0);
  }

  #reply(caller: Caller, buffer: Buffer, struct: abi.Struct, hiddenFlags: number): number {
    this.#fillStruct(buffer, struct, hiddenFlags);
    return this.multiplanar ? this.#planes.store(caller.process) : 0;
  }

  /** `__fill_v4l2_buffer`: writes all that an application may know of a buffer. The type is there already. */
  #fillStruct(buffer: Buffer, struct: abi.Struct, hiddenFlags: number): void {
    const { view } = struct;
    const { requestFd, stateCode, storedTimecode } = buffer;
    const { memory } = this.core;
    let flags = buffer.flags & this.flagsOut | this.timestampFlags | STATE_FLAGS[stateCode]!;
    if (stateCode < QUEUED && buffer.prepared) flags |= V4L2_BUF_FLAG_PREPARED;
    if (buffer.mapped) flags |= V4L2_BUF_FLAG_MAPPED;
    if (requestFd >= 0) flags |= V4L2_BUF_FLAG_REQUEST_FD;
    view.setInt32(REQUEST_FD, requestFd < 0 ? 0 : requestFd, true);
    view.setInt32(INDEX, buffer.index, true);
    view.setInt32(FLAGS, flags & ~hiddenFlags, true);
    view.setInt32(FIELD, buffer.field, true);
    view.setInt32(SEQUENCE, buffer.sequence, true);
    view.setInt32(MEMORY, memory, true);
    view.setInt32(RESERVED2, 0, true);
    view.setFloat64(TIMECODE, 0, true);
    view.setFloat64(TIMECODE + 8, 0, true);
    if (storedTimecode !== undefined) copyTimecode(storedTimecode.view, 0, view, TIMECODE);
    if (this.multiplanar) this.#fillPlanes(buffer, view);
    else {
      const plane = buffer.planes[0];
      view.setInt32(BYTESUSED, plane.payloadEnd, true);
      view.setInt32(LENGTH, plane.length, true);
      if (memory === V4L2_MEMORY_USERPTR) writeLong(view, M, plane.m);
      else view.setInt32(M, plane.m, true);
    }
    writeTimestamp(struct, buffer);
  }

  #fillPlanes({ planes }: Buffer, bufferView: DataView): void {
    bufferView.setInt32(BYTESUSED, 0, true);
    bufferView.setInt32(LENGTH, planes.length, true);
    for (let i = 0; i < planes.length; i++) {
      const plane = planes[i]!;
      const { view } = this.#planes.entries[i]!;
      view.setInt32(PLANE_BYTESUSED, plane.payloadEnd, true);
      view.setInt32(PLANE_LENGTH, plane.length, true);
      view.setInt32(PLANE_DATA_OFFSET, plane.payloadStart, true);
      if (this.core.memory === V4L2_MEMORY_USERPTR) writeLong(view, PLANE_M, plane.m);
      else view.setInt32(PLANE_M, plane.m, true);
      view.setInt32(PLANE_RESERVED, 0, true);
      for (let at = PLANE_RESERVED + 4; at < PLANE_SIZE; at += 8) view.setFloat64(at, 0, true);
    }
  }
}

/** The array of `v4l2_plane` that a multi-planar `v4l2_buffer` points to, for the length of one call. */
class PlaneArray {
  entries: readonly abi.v4l2_plane[] = [];
  /** How many entries the application has room for. */
  length = 0;
  /** Where a copy goes back to, or 0 when `entries` are the application's own. */
  #address = 0;
  /** Copies of the array, by length. */
  readonly #copies: { bytes: Uint8Array; entries: abi.v4l2_plane[] }[] = [];
  #pointee: abi.Pointee | undefined;

  load(process: CallerProcess, { view, pointee }: abi.Struct): number {
    const length = this.length = view.getUint32(LENGTH, true);
    this.#address = 0;
    if (length > VIDEO_MAX_PLANES) return -EINVAL;
    if (length === 0) return 0;
    const address = readLong(view, M);
    if (pointee?.address === address && pointee.bytes.length >= length * PLANE_SIZE && process === localProcess) {
      if (pointee !== this.#pointee) this.entries = entriesOf(this.#pointee = pointee);
      return 0;
    }
    const copy = this.#copies[length] ??= newPlanes(new Uint8Array(new ArrayBuffer(length * PLANE_SIZE)));
    this.#pointee = undefined;
    this.#address = address;
    this.entries = copy.entries;
    return process.read(address, copy.bytes);
  }

  store(process: CallerProcess): number {
    return this.#address === 0 ? 0 : process.write(this.#address, this.#copies[this.length]!.bytes);
  }
}

const pointeeEntries = new WeakMap<abi.Pointee, abi.v4l2_plane[]>();

function entriesOf(pointee: abi.Pointee): abi.v4l2_plane[] {
  if (!pointeeEntries.has(pointee)) pointeeEntries.set(pointee, newPlanes(pointee.bytes).entries);
  return pointeeEntries.get(pointee)!;
}

function newPlanes(bytes: Uint8Array): { bytes: Uint8Array; entries: abi.v4l2_plane[] } {
  return { bytes, entries: abi.structArray(abi.v4l2_plane, bytes) };
}

/** As in the kernel, a refused buffer also loses what an earlier QBUF into a request had said of its planes. */
function forgetUserPlanes({ planes }: Buffer): false {
  for (const plane of planes) {
    plane.userBytesUsed =
      plane.userDataOffset =
      plane.userLength =
      plane.userM =
        0;
  }
  return false;
}

/** Copies word by word, since a call to `set` costs more than the rest of a QBUF. */
function copyTimecode(source: DataView, from: number, target: DataView, to: number): void {
  for (let at = 0; at < 16; at += 4) target.setInt32(to + at, source.getInt32(from + at, true), true);
}

/** Works on an aligned copy of the struct, which reaches the application only on success. */
function onCopy<Type extends abi.Struct>(
  type: { readonly size: number; new(bytes: Uint8Array): Type },
  struct: abi.Struct,
  answer: (copy: Type) => number,
): number {
  if (struct.bytes.length < type.size) return -EFAULT;
  const copy = new type(new Uint8Array(struct.bytes.subarray(0, type.size)));
  const result = answer(copy);
  if (result === 0) struct.bytes.set(copy.bytes);
  return result;
}
