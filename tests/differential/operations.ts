// The random operations. Each takes the episode and gives `{ run }`, where `run(side)` returns a number, or for an
// ioctl `{ request, struct, handle }`, with optional `before(side)` and `after(side, result)` to adapt the struct.
import * as abi from "../../ffi/abi/mod.ts";
import { POLLIN, POLLOUT, POLLPRI, POLLRDNORM, POLLWRNORM } from "../../ffi/handle.ts";
import { O_CLOEXEC, O_RDWR } from "../../ffi/libc.ts";
import { closeDescriptor } from "../../ffi/memfd.ts";
import { allocatePointee } from "../../ffi/pointers.ts";
import { isMultiplanar } from "../../vb2/options.ts";

const { V4L2_MEMORY_MMAP: MMAP, V4L2_MEMORY_USERPTR: USERPTR, V4L2_MEMORY_DMABUF: DMABUF } = abi;
const HUGE = 2 ** 32 - 1;
const BUFFER_PADDING_AT = 84;
const NO_ARGUMENT = new abi.Struct(8);

/** The plane array of every multi-planar request. */
export const planeMemory = allocatePointee(8 * abi.v4l2_plane.size);
export const planeEntries = abi.structArray(abi.v4l2_plane, planeMemory.bytes);

const someType = ({ random, queue }) => random.mostly(queue.type, [0, 1, 2, 4, 9, 10, 13, 99], 2);
const someMemory = ({ random, memory }) => random.mostly(memory, [0, MMAP, USERPTR, 3, DMABUF, 77], 2);
const someIndex = ({ random }) => random.mostly(random.below(4), [4, 5, 6, 7, 31, 32, 64, HUGE], 8);

/** One struct of each type serves throughout, because allocating is slow under emulation. */
const structs = new Map();

/** A struct whose unused and reserved fields are, now and then, full of dirt. */
function dirty({ random }, type) {
  const struct = structs.get(type) ?? structs.set(type, new type()).get(type);
  struct.bytes.fill(random.chance(10) ? 0x5a : 0);
  struct.pointee = undefined;
  return struct;
}

/** Describes one plane: a `v4l2_plane`, or a single-planar `v4l2_buffer`. */
function offer({ random, supplies, memory }, entry, size, plane = 0) {
  entry.bytesused = random.mostly(size, [0, 0, 1, size - 1, size + 1, HUGE], 10);
  entry.length = random.mostly(size, [0, size - 1, size + 1, supplies.length], 10);
  if (memory === USERPTR) entry.m.userptr = random.mostly(random.pick(supplies.addresses), supplies.badAddresses);
  if (memory !== DMABUF) return;
  entry.m.fd = random.mostly(random.pick(supplies.dmabufs), supplies.badDescriptors);
  // The kernel does not measure a dma-buf that an earlier plane has named too.
  if (plane === 0) entry.length = random.mostly(entry.length, [supplies.length + 1], 2);
}

function buffer(request, episode) {
  const { random, queue } = episode;
  const struct = dirty(episode, abi.v4l2_buffer);
  struct.bytes.fill(0, BUFFER_PADDING_AT);
  struct.index = someIndex(episode);
  struct.type = someType(episode);
  struct.memory = someMemory(episode);
  struct.field = random.mostly(abi.V4L2_FIELD_NONE, [0, abi.V4L2_FIELD_TOP, abi.V4L2_FIELD_ALTERNATE], 6);
  // A DQBUF that fails reads its own input for the last-buffer flag, in the kernel.
  const flags = request !== abi.VIDIOC_DQBUF && random.chance(25) ? random.below(2 ** 24) : 0;
  struct.flags = flags & ~abi.V4L2_BUF_FLAG_REQUEST_FD & ~(random.chance(90) ? abi.V4L2_BUF_FLAG_LAST : 0);
  struct.timestamp.tv_sec = random.below(2 ** 31);
  struct.timestamp.tv_usec = random.below(1e6);
  const multiplanar = isMultiplanar(queue.type);
  if (multiplanar) {
    planeMemory.bytes.fill(random.chance(10) ? 0x5a : 0);
    queue.sizes.forEach((size, plane) => {
      offer(episode, planeEntries[plane], size, plane);
      planeEntries[plane].data_offset = random.mostly(0, [1, 16, size, HUGE], 5);
    });
  } else offer(episode, struct, queue.sizes[0]);
  if (isMultiplanar(struct.type)) {
    struct.m.planes = random.mostly(
      planeMemory.address,
      [0, 16],
      1,
    );
    struct.length = random.mostly(queue.sizes.length, [0, 1, 3, 8, 9, HUGE], 5);
    if (random.chance(50)) struct.pointee = planeMemory;
  }
  const slot = random.below(episode.requests + 0.1);
  if (request !== abi.VIDIOC_DQBUF && random.chance(episode.requestPercent * (request === abi.VIDIOC_QBUF ? 1 : 0.1))) {
    struct.flags |= abi.V4L2_BUF_FLAG_REQUEST_FD;
  }
  return {
    request,
    struct,
    planes: multiplanar,
    before: (side) => struct.request_fd = side.requests[slot]?.descriptor ?? episode.supplies.notDmabuf,
    // The two sides' descriptors differ, so compare which request each means.
    after: (side) => struct.request_fd = side.requests.findIndex(({ descriptor }) => descriptor === struct.request_fd),
  };
}

function requestBuffers(episode) {
  const { random } = episode;
  const struct = dirty(episode, abi.v4l2_requestbuffers);
  struct.count = random.mostly(random.mostly(4, [0, 1, 2, 3, 6], 40), [33, HUGE], 1);
  struct.type = someType(episode);
  struct.memory = someMemory(episode);
  struct.flags = random.mostly(0, [1, 2, 255], 10);
  return { request: abi.VIDIOC_REQBUFS, struct };
}

function createBuffers(episode) {
  const { random, queue } = episode;
  const struct = dirty(episode, abi.v4l2_create_buffers);
  struct.count = random.mostly(random.below(3), [30, HUGE], 2);
  struct.memory = someMemory(episode);
  struct.flags = random.mostly(0, [1, 2, HUGE], 10);
  struct.format.bytes.set(queue.format.bytes);
  struct.format.type = someType(episode);
  const { pix, pix_mp } = struct.format.fmt;
  const planes = isMultiplanar(queue.type) ? pix_mp.plane_fmt : [pix];
  queue.sizes.forEach((size, i) => planes[i].sizeimage = random.mostly(size, [0, 1, size - 1, size + 1, 2 * size], 15));
  if (isMultiplanar(queue.type)) pix_mp.num_planes = random.mostly(queue.sizes.length, [0, 1, 3, 9], 8);
  // Tidying the format is not the queue's job.
  return { request: abi.VIDIOC_CREATE_BUFS, struct, after: () => struct.format.clear() };
}

function removeBuffers(episode) {
  const struct = dirty(episode, abi.v4l2_remove_buffers);
  struct.index = someIndex(episode);
  struct.count = episode.random.mostly(1, [0, 2, 3, 4, 40, HUGE], 50);
  struct.type = someType(episode);
  return { request: abi.VIDIOC_REMOVE_BUFS, struct };
}

function exportBuffer(episode) {
  const { random } = episode;
  const struct = dirty(episode, abi.v4l2_exportbuffer);
  struct.type = someType(episode);
  struct.index = someIndex(episode);
  struct.plane = random.mostly(0, [1, 2, 8, HUGE], 25);
  struct.flags = random.mostly(O_CLOEXEC | O_RDWR, [0, O_CLOEXEC, 0x40, HUGE], 25);
  const after = (_side, result) => {
    if (result === 0) closeDescriptor(struct.fd);
    struct.fd = 0;
  };
  return { request: abi.VIDIOC_EXPBUF, struct, after };
}

function poll({ random, handle }) {
  const events = random.pick([POLLIN, POLLOUT, POLLIN | POLLOUT, POLLRDNORM | POLLWRNORM, POLLPRI, POLLIN | POLLPRI]);
  return { detail: events, run: (side) => side.handles[handle].poll(events, 0) };
}

function map(episode) {
  const { random, queue, handle } = episode;
  const cookie = (queue.offsetBase ?? 0) + (random.below(6) * 8 + random.mostly(0, [1, 2, 7], 25)) * 4096;
  const length = random.mostly(queue.sizes[0], [1, episode.supplies.length + 1], 20);
  return { detail: [cookie, length], run: (side) => side.map(handle, cookie, length) };
}

/** Reads take whole frames and writes never complete one: docs/videobuf2.md says where we leave the kernel there. */
function transfer(method, { random, queue, handle }) {
  const bytes = new Uint8Array(method === "read" ? 2 * queue.sizes[0] : 1 + random.below(8));
  return { detail: bytes.length, run: (side) => side.handles[handle][method](bytes) };
}

function onRequest(run, { random, requests }) {
  const slot = random.below(requests);
  return { detail: slot, run: (side) => run(side.requests[slot].handle) };
}

const toggle = (request) => (episode) => ({ request, struct: abi.IntArgument.of(someType(episode)) });

/** Each operation by name, with its weight. */
export const OPERATIONS = {
  QBUF: [270, (episode) => buffer(abi.VIDIOC_QBUF, episode)],
  DQBUF: [130, (episode) => buffer(abi.VIDIOC_DQBUF, episode)],
  QUERYBUF: [190, (episode) => buffer(abi.VIDIOC_QUERYBUF, episode)],
  PREPARE_BUF: [60, (episode) => buffer(abi.VIDIOC_PREPARE_BUF, episode)],
  REQBUFS: [25, requestBuffers],
  CREATE_BUFS: [20, createBuffers],
  REMOVE_BUFS: [12, removeBuffers],
  EXPBUF: [20, exportBuffer],
  STREAMON: [35, toggle(abi.VIDIOC_STREAMON)],
  STREAMOFF: [16, toggle(abi.VIDIOC_STREAMOFF)],
  poll: [80, poll],
  mmap: [12, map],
  munmap: [6, () => ({ run: (side) => side.unmap() })],
  read: [8, (episode) => transfer("read", episode)],
  write: [8, (episode) => transfer("write", episode)],
  reopen: [3, ({ handle }) => ({ run: (side) => side.reopen(handle) })],
};

/** Those that need a device with requests. */
export const REQUEST_OPERATIONS = {
  REQUEST_QUEUE: [60, (e) => onRequest((handle) => handle.ioctl(abi.MEDIA_REQUEST_IOC_QUEUE, NO_ARGUMENT), e)],
  REQUEST_REINIT: [30, (e) => onRequest((handle) => handle.ioctl(abi.MEDIA_REQUEST_IOC_REINIT, NO_ARGUMENT), e)],
  "request poll": [20, (e) => onRequest((handle) => handle.poll(POLLPRI, 0), e)],
};
