import { checkIndex, show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { E2BIG, EINVAL, ENOTTY } from "../../ffi/errno.ts";
import { attachPointee } from "../../ffi/pointers.ts";
import type { Settings } from "../discovery/settings.ts";
import type { Link } from "../link.ts";

const BLOCK_SIZE = 128;
const MOST_BLOCKS = 256;

/**
 * The EDID that an input shows its source, or that an output's display shows it. `index` is the input, output or pad,
 * and by default the selected one.
 */
export class Edid {
  readonly #link: Link;
  readonly #selected: () => number;
  readonly #settings: Settings | undefined;

  /** This comes from `device.edid` and `subdevice.edid`. @internal */
  constructor(link: Link, selected: () => number, settings?: Settings) {
    this.#link = link;
    this.#selected = selected;
    this.#settings = settings;
  }

  /** Its bytes, or `undefined` if there is none. */
  get(index: number = this.#selected()): Uint8Array | undefined {
    const pad = checkIndex(index, "index");
    const blocks = this.#link.ask(abi.VIDIOC_G_EDID, request(pad, 0))?.blocks;
    const answer = blocks ? this.#link.ask(abi.VIDIOC_G_EDID, request(pad, Math.min(blocks, MOST_BLOCKS))) : undefined;
    return answer?.pointee?.bytes.slice(0, answer.blocks * BLOCK_SIZE);
  }

  /** Replaces an input's. It has whole blocks of 128 bytes; with none, the source sees no display. */
  set(edid: Uint8Array, index: number = this.#selected()): void {
    if (!(edid instanceof Uint8Array)) throw new TypeError(`An EDID is a Uint8Array, not ${show(edid)}.`);
    const blocks = edid.length / BLOCK_SIZE;
    if (!Number.isInteger(blocks) || blocks > MOST_BLOCKS) {
      throw new RangeError(`An EDID has up to ${MOST_BLOCKS} blocks of ${BLOCK_SIZE} bytes, not ${edid.length} bytes.`);
    }
    const pad = checkIndex(index, "index");
    const bytes = new Uint8Array(edid);
    const step = (): void => {
      const struct = request(pad, blocks);
      struct.pointee?.bytes.set(bytes);
      const result = this.#link.attempt(abi.VIDIOC_S_EDID, struct);
      const explanations: Readonly<Record<number, string>> = {
        [E2BIG]: `the receiver holds ${struct.blocks} EDID blocks, not ${blocks}`,
        [EINVAL]: `input ${pad} takes no EDID, or this one is not valid`,
        [ENOTTY]: "this node has no EDID that can be set",
      };
      if (result < 0) throw this.#link.failure(abi.VIDIOC_S_EDID, result, explanations[-result]);
    };
    step();
    this.#settings?.note("edid", step, pad);
  }
}

function request(pad: number, blocks: number): abi.v4l2_edid {
  const struct = new abi.v4l2_edid();
  return Object.assign(struct, { pad, blocks, edid: attachPointee(struct, blocks * BLOCK_SIZE).address });
}
