import { checkIndex, show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/video.ts";
import { E2BIG, EINVAL, ENOTTY } from "../../ffi/errno.ts";
import { attachPointee } from "../../ffi/pointers.ts";
import type { DeviceFile } from "../device_file.ts";
import type { Task } from "../tasks.ts";
import { currentConnector } from "./connectors.ts";
import { BLOCK_SIZE, builtInEdid } from "./edid_data.ts";
import type { Receiver } from "./receiver.ts";

const MOST_BLOCKS = 256;

/**
 * The EDID that an input shows its source, or that an output's display shows it. `index` is the input, output or pad,
 * and by default the selected one.
 */
export class Edid {
  readonly #receiver: Receiver;

  /** This comes from `device.edid` and `subdevice.edid`. @internal */
  constructor(receiver: Receiver) {
    this.#receiver = receiver;
  }

  /** Its bytes, or `undefined` if there is none. */
  get(index?: number): Uint8Array | undefined {
    return this.#receiver.tasks.run(this.#get(index));
  }

  /** Like `get`, off the event loop. */
  getAsync(index?: number): Promise<Uint8Array | undefined> {
    return this.#receiver.tasks.start(this.#get(index));
  }

  /**
   * Replaces an input's. The source sees a new display, and takes a moment to send again.
   *
   * @param edid Whole blocks of 128 bytes, as `parseEdid` gives them; with none, the source sees no display. `"720p"`
   * and `"1080p"` are built-in displays that take the usual modes up to that size.
   */
  set(edid: Uint8Array | "720p" | "1080p", index?: number): void {
    this.#receiver.tasks.run(this.#set(edid, index));
  }

  /** Like `set`, off the event loop. */
  setAsync(edid: Uint8Array | "720p" | "1080p", index?: number): Promise<void> {
    return this.#receiver.tasks.start(this.#set(edid, index));
  }

  *#get(index: number | undefined): Task<Uint8Array | undefined> {
    const file = yield* this.#receiver.open();
    const pad = yield* padOf(file, index);
    const blocks = Math.min((yield* file.ask(abi.VIDIOC_G_EDID, request(pad, 0)))?.blocks ?? 0, MOST_BLOCKS);
    const answer = blocks > 0 ? yield* file.ask(abi.VIDIOC_G_EDID, request(pad, blocks)) : undefined;
    return answer?.pointee?.bytes.slice(0, answer.blocks * BLOCK_SIZE);
  }

  *#set(given: Uint8Array | "720p" | "1080p", index: number | undefined): Task {
    const edid = given === "720p" || given === "1080p" ? builtInEdid(given) : given;
    if (!(edid instanceof Uint8Array)) {
      throw new TypeError(`An EDID is a Uint8Array, "720p" or "1080p", not ${show(edid)}.`);
    }
    const blocks = edid.length / BLOCK_SIZE;
    if (!Number.isInteger(blocks) || blocks > MOST_BLOCKS) {
      throw new RangeError(`An EDID has up to ${MOST_BLOCKS} blocks of ${BLOCK_SIZE} bytes, not ${edid.length} bytes.`);
    }
    const bytes = new Uint8Array(edid);
    const file = yield* this.#receiver.open();
    const pad = yield* padOf(file, index);
    const struct = request(pad, blocks);
    struct.pointee?.bytes.set(bytes);
    file.check(abi.VIDIOC_S_EDID, yield* file.attempt(abi.VIDIOC_S_EDID, struct), {
      [E2BIG]: `the receiver holds ${struct.blocks} EDID blocks, not ${blocks}`,
      [EINVAL]: `input ${pad} takes no EDID, or this one is not valid`,
      [ENOTTY]: "this node has no EDID that can be set",
    });
    this.#receiver.settings.note("edid", () => this.#set(bytes, pad), pad);
  }
}

function* padOf(file: DeviceFile, index: number | undefined): Task<number> {
  if (index !== undefined) return checkIndex(index, "index");
  return ((yield* currentConnector(file, "input")) ?? (yield* currentConnector(file, "output")))?.index ?? 0;
}

function request(pad: number, blocks: number): abi.v4l2_edid {
  const struct = new abi.v4l2_edid();
  return Object.assign(struct, { pad, blocks, edid: attachPointee(struct, blocks * BLOCK_SIZE).address });
}
