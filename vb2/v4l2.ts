// The ioctls of a queue, and the way between `struct v4l2_buffer` and a buffer: the kernel's videobuf2-v4l2.c.
// Numeric results are 0 or a negated errno.

import { writeLong } from "../ffi/abi/struct.ts";
import * as abi from "../ffi/abi/video.ts";
import { EBADR, EBUSY, EFAULT, EINVAL, ENOTTY } from "../ffi/errno.ts";
import { readTimestamp, toTimeval } from "../ffi/timestamp.ts";
import { type Buffer, type BufferPlane, FRAME_FLAGS, State } from "./buffer.ts";
import type { Caller } from "./caller.ts";
import type { Core } from "./core.ts";
import { isMultiplanar, singlePlanar } from "./options.ts";
import { createBufs, expbuf, removeBufs, reqbufs } from "./reqbufs.ts";
import { PlaneArray } from "./v4l2_planes.ts";

const { DEQUEUED, QUEUED } = State;
const { VIDIOC_DQBUF, VIDIOC_PREPARE_BUF, VIDIOC_QBUF, VIDIOC_QUERYBUF } = abi;
const { VIDIOC_CREATE_BUFS, VIDIOC_EXPBUF, VIDIOC_REMOVE_BUFS, VIDIOC_STREAMOFF, VIDIOC_STREAMON } = abi;
const { V4L2_BUF_FLAG_DONE, V4L2_BUF_FLAG_MAPPED, V4L2_BUF_FLAG_PREPARED, V4L2_BUF_FLAG_QUEUED } = abi;
const { V4L2_BUF_FLAG_REQUEST_FD, V4L2_BUF_FLAG_TIMECODE, V4L2_BUF_FLAG_TSTAMP_SRC_MASK, V4L2_FIELD_ALTERNATE } = abi;
const { V4L2_MEMORY_DMABUF, V4L2_MEMORY_MMAP, V4L2_MEMORY_USERPTR } = abi;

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

// `struct v4l2_buffer` as 32-bit words, which need fewer bounds checks than the struct's `DataView`.
const [INDEX, TYPE, BYTESUSED, FLAGS, FIELD, TIMESTAMP, TIMECODE] = [0, 1, 2, 3, 4, 6, 10];
const [SEQUENCE, MEMORY, M, LENGTH, RESERVED2, REQUEST_FD, BUFFER_WORDS] = [14, 15, 16, 18, 19, 20, 22];

const wordsOf = new WeakMap<abi.v4l2_buffer, Int32Array>();

/** Answers the ioctls of one queue. */
export class Ioctls {
  declare private readonly core: Core;
  declare private readonly type: number;
  /** The flags that are taken from the application, those that are shown to it, and those that are always set. */
  declare private readonly flagsIn: number;
  declare private readonly flagsOut: number;
  declare private readonly timestampFlags: number;
  /** Only a multi-planar queue has these. */
  declare private readonly planes: PlaneArray | undefined;
  /** The `v4l2_buffer` of the current call. Most applications pass the same one every time. */
  declare private struct: abi.v4l2_buffer;
  declare private words: Int32Array;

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
    this.planes = isMultiplanar(settings.type) ? new PlaneArray() : undefined;
    this.#select(new abi.v4l2_buffer());
    this.flagsIn = ~dropped;
    this.flagsOut = ~(QUEUE_FLAGS | (copyTimestamp ? 0 : V4L2_BUF_FLAG_TSTAMP_SRC_MASK));
    this.timestampFlags = copyTimestamp
      ? abi.V4L2_BUF_FLAG_TIMESTAMP_COPY
      : abi.V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC | source;
  }

  /** `video_usercopy`, and the choice of a handler. */
  answer(caller: Caller, request: number, struct: abi.Struct): number {
    if (struct === this.struct) {
      if (request === VIDIOC_QBUF) return this.#qbuf(caller);
      if (request === VIDIOC_DQBUF) return this.#dqbuf(caller);
    }
    return this.#answerOther(caller, request, struct);
  }

  /** `vb2_ioctl_qbuf`, `vb2_qbuf` */
  #qbuf(caller: Caller): number {
    const { core, words } = this;
    let result = this.#verifyCaller(caller);
    if (result < 0) return result;
    const buffer = this.#findBuffer();
    if (buffer === undefined) return -EINVAL;
    if (words[FLAGS]! & V4L2_BUF_FLAG_REQUEST_FD) return this.#qbufInRequest(caller, buffer);
    if (buffer.prepared === false && this.#fillBuffer(caller, buffer) < 0) return -EINVAL;
    if (core.settings.requiresRequests === true) return -EBADR;
    result = core.usesRequests === true ? -EBUSY : core.qbuf(buffer);
    if (result < 0) return result;
    if (core.output === true) this.#copyTimestamp(buffer);
    if (core.started === false) return this.#qbufBeforeStart(caller, buffer);
    // The reply comes first, so that a driver which finishes at once looks like one that takes its time.
    this.#fillStruct(buffer);
    result = this.#storePlanes(caller);
    core.enqueueInDriver(buffer);
    return result;
  }

  /** `vb2_ioctl_dqbuf`, `vb2_dqbuf` */
  #dqbuf(caller: Caller): number {
    const { core } = this;
    const result = this.#verifyCaller(caller) || core.checkDone();
    if (result < 0) return result;
    const buffer = core.doneList.first!;
    if (this.#lacksPlanes(buffer)) return -EINVAL;
    core.dqbuf(buffer);
    this.#fillStruct(buffer);
    this.words[FLAGS]! &= ~V4L2_BUF_FLAG_DONE;
    core.returnToUser(buffer);
    return this.#storePlanes(caller);
  }

  #answerOther(caller: Caller, request: number, struct: abi.Struct): number {
    const { core } = this;
    switch (request) {
      case VIDIOC_QBUF:
      case VIDIOC_DQBUF:
      case VIDIOC_QUERYBUF:
      case VIDIOC_PREPARE_BUF:
        if (!this.#select(struct)) return this.#answerOnCopy(caller, request, struct);
        if (request === VIDIOC_QUERYBUF) return this.#querybuf(caller);
        return request === VIDIOC_PREPARE_BUF ? this.#prepareBuf(caller) : this.answer(caller, request, struct);
      case VIDIOC_STREAMON:
      case VIDIOC_STREAMOFF:
        return onCopy(abi.IntArgument, struct, ({ value }) => this.#stream(caller, value, request === VIDIOC_STREAMON));
      case abi.VIDIOC_REQBUFS:
        return onCopy(abi.v4l2_requestbuffers, struct, (copy) => reqbufs(core, caller, copy));
      case VIDIOC_CREATE_BUFS:
        return onCopy(abi.v4l2_create_buffers, struct, (copy) => createBufs(core, caller, copy));
      case VIDIOC_REMOVE_BUFS:
        return onCopy(abi.v4l2_remove_buffers, struct, (copy) => removeBufs(core, caller, copy));
      case VIDIOC_EXPBUF:
        return onCopy(abi.v4l2_exportbuffer, struct, (copy) => expbuf(core, caller, copy));
      default:
        return -ENOTTY;
    }
  }

  /** Makes a `v4l2_buffer` the current one. Returns false for any other struct, or one that cannot be seen as words. */
  #select(struct: abi.Struct): boolean {
    if (!(struct instanceof abi.v4l2_buffer)) return false;
    let words = wordsOf.get(struct);
    if (words === undefined) {
      const { buffer, byteOffset } = struct.bytes;
      if (byteOffset % 4 !== 0) return false;
      wordsOf.set(struct, words = new Int32Array(buffer, byteOffset, BUFFER_WORDS));
    }
    this.struct = struct;
    this.words = words;
    return true;
  }

  #answerOnCopy(caller: Caller, request: number, struct: abi.Struct): number {
    return onCopy(abi.v4l2_buffer, struct, (copy) => this.answer(caller, request, copy));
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
  #querybuf(caller: Caller): number {
    const result = this.#loadPlanes(caller);
    if (result < 0) return result;
    const buffer = this.core.bufferAt(this.words[INDEX]!);
    return this.words[TYPE] === this.type && buffer && !this.#lacksPlanes(buffer)
      ? this.#reply(caller, buffer)
      : -EINVAL;
  }

  /** `vb2_ioctl_prepare_buf`, `vb2_prepare_buf` */
  #prepareBuf(caller: Caller): number {
    const result = this.#verifyCaller(caller);
    if (result < 0) return result;
    const buffer = this.#findBuffer();
    if (!buffer || buffer.prepared || this.words[FLAGS]! & V4L2_BUF_FLAG_REQUEST_FD) return -EINVAL;
    if (this.#fillBuffer(caller, buffer) < 0 || buffer.stateCode !== DEQUEUED) return -EINVAL;
    return this.core.prepareBuffer(buffer) || this.#reply(caller, buffer);
  }

  /** This buffer may start the driver. If the driver refuses, the application's structs must be as they were. */
  #qbufBeforeStart(caller: Caller, buffer: Buffer): number {
    const { planes } = this;
    const parts = [this.struct, ...planes?.entries.slice(0, planes.length) ?? []].map(({ bytes }) => bytes);
    const saved = parts.map((bytes) => bytes.slice());
    this.#fillStruct(buffer);
    const result = this.core.startIfDue(buffer);
    if (result < 0) parts.forEach((bytes, i) => bytes.set(saved[i]!));
    return result || this.#storePlanes(caller);
  }

  /** The part of `vb2_queue_or_prepare_buf` that is about requests. */
  #qbufInRequest(caller: Caller, buffer: Buffer): number {
    const { core } = this;
    const { requests } = core.settings;
    if (buffer.stateCode !== DEQUEUED || (!buffer.prepared && this.#fillBuffer(caller, buffer) < 0)) return -EINVAL;
    if (requests === undefined) return -EBADR;
    if (core.usesQbuf) return -EBUSY;
    const descriptor = this.words[REQUEST_FD]!;
    const request = requests.find(caller, descriptor);
    if (request === undefined) return -EINVAL;
    if (request.state !== "idle") return -EBUSY;
    buffer.requestFd = descriptor;
    const result = core.qbufInRequest(buffer, request);
    if (result < 0) return result;
    if (core.output) this.#copyTimestamp(buffer);
    return this.#reply(caller, buffer);
  }

  /** Loads the struct's planes, and checks that this file may pass a buffer of the struct's type. */
  #verifyCaller(caller: Caller): number {
    const { core } = this;
    if (this.words[TYPE] !== this.type || core.owner !== caller || core.fileIo !== undefined) {
      return this.#loadPlanes(caller) || this.#refusal(caller, this.words[TYPE]!);
    }
    return this.planes === undefined ? 0 : this.planes.load(caller.process, this.struct);
  }

  #refusal(caller: Caller, type: number): number {
    // A node lets both forms of its type through to the queue, which looks at the owner before the type.
    const busy = this.core.ownedByOther(caller) || this.core.fileIo !== undefined;
    return busy && singlePlanar(type) === singlePlanar(this.type) ? -EBUSY : type === this.type ? 0 : -EINVAL;
  }

  /** The kernel fetches the planes before it looks at the queue, so a bad array fails even on a single-planar one. */
  #loadPlanes(caller: Caller): number {
    return isMultiplanar(this.words[TYPE]!) ? (this.planes ?? new PlaneArray()).load(caller.process, this.struct) : 0;
  }

  /** The buffer that the struct names, if the struct has the right memory type and room for every plane. */
  #findBuffer(): Buffer | undefined {
    const { core, words } = this;
    const buffer = core.bufferAt(words[INDEX]!);
    return buffer === undefined || words[MEMORY] !== core.memory || this.#lacksPlanes(buffer) ? undefined : buffer;
  }

  /** `__verify_planes_array` */
  #lacksPlanes(buffer: Buffer): boolean {
    return this.planes !== undefined && this.planes.length < buffer.planes.length;
  }

  /** `vb2_fill_vb2_v4l2_buffer`: takes what the application says of a buffer that is not prepared yet. */
  #fillBuffer(caller: Caller, buffer: Buffer): number {
    const { core } = this;
    if (core.output === true && !this.#fillPayload(buffer)) return refusePlanes(buffer);
    buffer.flags = this.words[FLAGS]! & this.flagsIn;
    buffer.sequence = 0;
    buffer.held = false;
    buffer.requestFd = -1;
    if (core.memory !== V4L2_MEMORY_MMAP) this.#fillMemory(caller, buffer);
    return 0;
  }

  /** Takes an output buffer's payload and field. Returns false unless it is one picture, inside its planes. */
  #fillPayload(buffer: Buffer): boolean {
    const field = this.words[FIELD]! >>> 0;
    if (field === V4L2_FIELD_ALTERNATE) return false;
    const fits = this.planes ? this.planes.verifyLengths(buffer, this.core) : this.#verifyLength(buffer.firstPlane);
    if (fits) buffer.field = field;
    return fits;
  }

  /** `__verify_length`, for a single-planar buffer. */
  #verifyLength(plane: BufferPlane): boolean {
    const { memory, settings } = this.core;
    const bytesUsed = this.words[BYTESUSED]! >>> 0;
    const room = memory === V4L2_MEMORY_MMAP ? plane.length : this.words[LENGTH]! >>> 0;
    plane.userBytesUsed = bytesUsed !== 0 || settings.allowZeroBytesUsed ? bytesUsed : room;
    // The kernel measures a DMABUF payload against the plane as it last was.
    return bytesUsed <= (memory === V4L2_MEMORY_DMABUF ? plane.length : room);
  }

  /** Takes the address or descriptor of each plane. */
  #fillMemory(caller: Caller, buffer: Buffer): void {
    for (let i = 0; i < buffer.planes.length; i++) {
      const plane = buffer.planes[i]!;
      const { length, m } = this.planes === undefined ? this.struct : this.planes.entries[i]!;
      plane.userLength = length;
      plane.userM = this.core.memory === V4L2_MEMORY_DMABUF ? m.fd : m.userptr;
    }
    buffer.process = caller.process;
    buffer.flags &= ~CACHE_FLAGS;
  }

  /** `__copy_timestamp`: an output buffer's time is read when it is queued, even if it was prepared before. */
  #copyTimestamp(buffer: Buffer): void {
    if (this.core.copyTimestamp === true) readTimestamp(this.struct, buffer);
    if ((this.words[FLAGS]! & V4L2_BUF_FLAG_TIMECODE) === 0) return;
    buffer.flags |= V4L2_BUF_FLAG_TIMECODE;
    copyTimecode(this.struct.view, 4 * TIMECODE, buffer.timecode.view, 0);
  }

  #reply(caller: Caller, buffer: Buffer): number {
    this.#fillStruct(buffer);
    return this.#storePlanes(caller);
  }

  #storePlanes(caller: Caller): number {
    return this.planes === undefined ? 0 : this.planes.store(caller.process);
  }

  /** `__fill_v4l2_buffer`: writes all that an application may know of a buffer. The type is there already. */
  #fillStruct(buffer: Buffer): void {
    // The fields are read before the first store, after which V8 would check each object's shape again.
    const { core: { memory }, planes, words } = this;
    const { field, index, requestFd, sequence, stateCode, storedTimecode } = buffer;
    const { length, m, payloadEnd } = buffer.firstPlane;
    let flags = buffer.flags & this.flagsOut | this.timestampFlags | STATE_FLAGS[stateCode]!;
    if (stateCode < QUEUED && buffer.prepared) flags |= V4L2_BUF_FLAG_PREPARED;
    if (buffer.mapped) flags |= V4L2_BUF_FLAG_MAPPED;
    if (requestFd >= 0) flags |= V4L2_BUF_FLAG_REQUEST_FD;
    words[REQUEST_FD] = requestFd < 0 ? 0 : requestFd;
    words[INDEX] = index;
    words[BYTESUSED] = payloadEnd;
    words[FLAGS] = flags;
    words[FIELD] = field;
    words[SEQUENCE] = sequence;
    words[MEMORY] = memory;
    words[LENGTH] = length;
    words[RESERVED2] = words[TIMECODE] = words[TIMECODE + 1] = 0;
    words[TIMECODE + 2] = words[TIMECODE + 3] = words[TIMESTAMP] = 0;
    words[TIMESTAMP + 1] = words[TIMESTAMP + 2] = words[TIMESTAMP + 3] = 0;
    if (planes !== undefined) {
      words[BYTESUSED] = 0;
      words[LENGTH] = buffer.planes.length;
      planes.fill(buffer, memory);
    } else if (memory === V4L2_MEMORY_USERPTR) writeLong(this.struct.view, 4 * M, m);
    else words[M] = m;
    if (buffer.timestamp !== 0) {
      const { secondsLow, secondsHigh, microseconds } = toTimeval(buffer);
      words[TIMESTAMP] = secondsLow;
      words[TIMESTAMP + 1] = secondsHigh;
      words[TIMESTAMP + 2] = microseconds;
    }
    if (storedTimecode !== undefined) copyTimecode(storedTimecode.view, 0, this.struct.view, 4 * TIMECODE);
  }
}

/** As in the kernel, a refused buffer also loses what an earlier QBUF into a request had said of its planes. */
function refusePlanes({ planes }: Buffer): number {
  for (const plane of planes) {
    plane.userBytesUsed = plane.userDataOffset = 0;
    plane.userLength = plane.userM = 0;
  }
  return -EINVAL;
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
  copy.pointee = struct.pointee;
  const result = answer(copy);
  if (result === 0) struct.bytes.set(copy.bytes);
  return result;
}
