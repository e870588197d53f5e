// A driver on our framework that makes vivid's choices, so that any difference that is left belongs to videobuf2.
import { DriverDevice, Port } from "../../driver/mod.ts";
import { openRegistered } from "../../driver/registry.ts";
import { V4L2_FIELD_NONE } from "../../ffi/abi/mod.ts";
import { EINVAL, ErrnoError } from "../../ffi/errno.ts";

const REFUSAL = new ErrnoError(EINVAL);

export class Twin {
  mistakes = [];
  #faults = new Set();

  /** `dataOffsets` has the header size of each plane, and `traits` more options for the queue. */
  constructor({ output, multiplanar, sizes, dataOffsets = [], traits }) {
    this.device = new DriverDevice({ driver: "twin", requests: true, onMistake: (error) => this.mistakes.push(error) });
    const consider = (fault) => {
      if (this.#faults.delete(fault)) throw REFUSAL;
    };
    const prepareBuffer = ({ planes }) => {
      consider("prepareBuffer");
      for (const [number, plane] of planes.entries()) {
        const [size, header = 0] = [sizes[number], dataOffsets[number]];
        if (output ? plane.bytesUsed < (size - header + plane.dataOffset) >>> 0 : plane.length < size) {
          throw REFUSAL;
        }
        if (!output) Object.assign(plane, { bytesUsed: size, dataOffset: header });
      }
    };
    const port = new Port(this.device, {
      direction: output ? "output" : "capture",
      multiplanar,
      formats: [{ fourcc: "GREY", sizes: [{ width: 16, height: 16 }] }],
      queue: {
        minBuffers: 2,
        maxBuffers: output || multiplanar ? 32 : 64,
        cacheHints: true,
        debug: true,
        setup: () => (consider("setup"), { sizes }),
        validateOutput: (buffer) => buffer.field = V4L2_FIELD_NONE,
        prepareBuffer,
        startStreaming: () => consider("startStreaming"),
        stopStreaming: (queue) => queue.returnBuffers(),
        ...traits,
      },
    });
    this.queue = port.queue;
    const node = this.device.registerNode({ ports: [port] });
    this.handle = openRegistered(node.path);
    this.media = this.handle.openMedia();
  }

  inject(fault) {
    if (fault !== "queue") this.#faults.add(fault);
    else if (this.queue.started) this.queue.fail();
  }

  willRefuse(fault) {
    return this.#faults.has(fault);
  }

  /** How many buffers vivid keeps however long it runs: an output goes on showing its last frame. */
  get kept() {
    return this.queue.output ? 1 : 0;
  }

  /** Finishes what vivid would, and returns the index of the last. */
  run() {
    let last;
    while (this.queue.activeCount > this.kept) {
      const buffer = this.queue.nextBuffer;
      if (!this.queue.output) buffer.field = V4L2_FIELD_NONE;
      buffer.done(this.#faults.delete("frame") ? "error" : "done");
      last = buffer.index;
    }
    return last;
  }

  [Symbol.dispose]() {
    this.handle.close();
    this.media.close();
    this.device.unregister();
  }
}
