// Asks a device all that a clone keeps of it, apart from frames. Nothing here changes the device.

import { Buffer } from "node:buffer";
import * as abi from "../../../ffi/abi/mod.ts";
import { fileStatus } from "../../../ffi/files.ts";
import { allocatePointee, attachPointee } from "../../../ffi/pointers.ts";
import { classOf } from "../../controls/controls.ts";
import type { IoctlArguments } from "../../ioctls/table.ts";
import type { Answers, Description, PixFormat, RecordedControl, RecordedInput, RecordedSize } from "./description.ts";
import * as description from "./description.ts";
import { integerToJson } from "./struct_json.ts";

const { given, LONGEST_LIST, QUERIES } = description;

/** Whatever takes ioctls: a `Device` or a `MediaController`. */
export interface IoctlTarget {
  /** Rejects with an error whose `code` is the errno's name. */
  ioctlAsync(request: number, struct: abi.Struct): Promise<number>;
}

/** Crop with its default, bounds and native size, and compose with its default, bounds and padding. */
const SELECTION_TARGETS = [0, 1, 2, 3, 0x100, 0x101, 0x102, 0x103];
const NEXT_CONTROL = abi.V4L2_CTRL_FLAG_NEXT_CTRL | abi.V4L2_CTRL_FLAG_NEXT_COMPOUND;
/** No format has this code. */
const UNKNOWN_FOURCC = 0x3f3f3f3f;

/** The errno's name in a refusal. Any other error, and a device that is gone or closed, is thrown. */
export function refusalIn(error: unknown): string {
  const { code } = Object(error) as { code?: string };
  if (description.errnoNamed(code) === undefined || code === "ENODEV" || code === "EBADF") throw error;
  return code!;
}

export class Survey {
  /** The `V4L2_BUF_TYPE_*` value of the node's video capture. */
  type: number = abi.V4L2_BUF_TYPE_VIDEO_CAPTURE;
  /** Stops the questions when it is aborted. */
  signal: AbortSignal | undefined;
  readonly #target: IoctlTarget;
  /** A menu takes an ioctl for each item, so one whose range is unchanged is not asked for again. */
  readonly #menus = new Map<string, RecordedControl["menu"]>();

  constructor(target: IoctlTarget, signal: AbortSignal | undefined) {
    this.#target = target;
    this.signal = signal;
  }

  /** Returns the filled struct, or the errno's name. */
  ask<Type extends abi.Struct>(name: keyof IoctlArguments | number, struct: Type, fields = {}): Promise<Type | string> {
    this.signal?.throwIfAborted();
    const request = typeof name === "number" ? name : abi[name];
    return this.#target.ioctlAsync(request, Object.assign(struct, fields)).then(() => struct, refusalIn);
  }

  async format(request: "G" | "TRY" | "S", wanted?: PixFormat): Promise<PixFormat | string> {
    const struct = Object.assign(new abi.v4l2_format(), { type: this.type });
    const answer = await this.ask(
      `VIDIOC_${request}_FMT`,
      wanted ? description.writePixFormat(struct, wanted) : struct,
    );
    if (typeof answer === "string") return answer;
    const format = description.readPixFormat(answer);
    return description.isSound(format) ? format : "ERANGE";
  }

  /** The answers to one of `QUERIES`. */
  async query<Name extends description.QueryName>(name: Name): Promise<NonNullable<RecordedInput["answers"][Name]>> {
    const [type, key]: readonly [new() => abi.Struct, string?] = QUERIES[name];
    const fields = /PARM|CROP|SELECTION/.test(name) ? { type: this.type } : {};
    if (key === "index" || key === "tuner") return await this.#list(name, type, fields, key) as never;
    const answers = [];
    for (const target of key ? SELECTION_TARGETS : [undefined]) {
      answers.push(await this.ask(name, new type(), key ? { ...fields, target } : fields));
    }
    return [...given(answers), ...answers.filter((answer) => typeof answer === "string").slice(0, 1)] as never;
  }

  /** All but the controls of the selected input. Returns the errno's name if it has no usable format. */
  async input(): Promise<Omit<RecordedInput, "controls"> | string> {
    const format = await this.format("G");
    if (typeof format === "string") return format;
    const answers: Record<string, unknown> = {};
    for (const name of Object.keys(QUERIES) as description.QueryName[]) {
      const list = await this.query(name);
      if (list[0] !== "ENOTTY") answers[name] = list;
    }
    const { width, height, pixelformat, field } = format;
    const attempt = (changes: object): Promise<PixFormat | string> =>
      this.format(
        "TRY",
        Object.assign(new abi.v4l2_pix_format_mplane(), { width, height, pixelformat, field }, changes),
      );

    const formats = [];
    for (const entry of given(await this.#list("VIDIOC_ENUM_FMT", abi.v4l2_fmtdesc, { type: this.type }))) {
      const sizes = await this.#sizes(entry.pixelformat);
      const listed = given(sizes).flatMap(({ size }) => "width" in size ? [[size.width, size.height]] : []);
      const tried = [];
      for (const [across, down] of listed.length > 0 ? listed : [[width, height], [1, 1], [8192, 8192]]) {
        tried.push(await attempt({ pixelformat: entry.pixelformat, width: across, height: down }));
      }
      const distinct = new Map(given(tried).map((granted) => [granted.bytes.join(), granted]));
      formats.push({ entry, sizes, granted: distinct.size > 0 ? [...distinct.values()] : tried.slice(0, 1) });
    }
    // Each try costs a webcam five USB transfers, and a progressive source has no other field orders.
    const fields = [field || abi.V4L2_FIELD_NONE];
    for (let other = 1; other <= 9 && field > abi.V4L2_FIELD_NONE; other++) {
      if (other !== field && given([await attempt({ field: other })])[0]?.field === other) fields.push(other);
    }
    return { format, fields, unknownFormat: await attempt({ pixelformat: UNKNOWN_FOURCC }), formats, answers };
  }

  /** `known` has the ids of controls that a walk may miss, since it ends at the first control that fails. */
  async controls(known: readonly number[]): Promise<RecordedControl[]> {
    const queries = new Map<number, abi.v4l2_query_ext_ctrl | string>();
    const query = (id: number) => this.ask("VIDIOC_QUERY_EXT_CTRL", new abi.v4l2_query_ext_ctrl(), { id });
    for (let id = 0, next; queries.size < LONGEST_LIST; id = next.id) {
      next = await query(id | NEXT_CONTROL);
      if (typeof next === "string" || next.id <= id) break;
      queries.set(next.id, next);
    }
    for (const id of known.flatMap((id) => [classOf(id) | 1, id])) {
      if (!queries.has(id)) queries.set(id, await query(id));
    }
    const controls = [];
    for (const [id, answer] of [...queries].sort(([a], [b]) => a - b)) {
      if (typeof answer !== "string") {
        if (answer.nr_of_dims > 4 || description.payloadSize(answer) > description.LARGEST_PAYLOAD) continue;
        controls.push({ query: answer, ...await this.controlValue(answer), menu: await this.#menu(answer) });
      } else if (known.includes(id)) {
        const blank = Object.assign(new abi.v4l2_query_ext_ctrl(), { id, type: abi.V4L2_CTRL_TYPE_INTEGER });
        controls.push({ query: blank, queryError: answer });
      }
    }
    return controls;
  }

  async controlValue(query: abi.v4l2_query_ext_ctrl): Promise<Pick<RecordedControl, "value" | "readError">> {
    const { type, flags, elems, elem_size, nr_of_dims } = query;
    const valueless = type === abi.V4L2_CTRL_TYPE_BUTTON || type === abi.V4L2_CTRL_TYPE_CTRL_CLASS;
    if (valueless || flags & abi.V4L2_CTRL_FLAG_WRITE_ONLY) return {};
    const payload = new Uint8Array(flags & abi.V4L2_CTRL_FLAG_HAS_PAYLOAD ? elems * elem_size : 0);
    const answer = await this.transferControl("G", query, payload);
    if (typeof answer === "string") return { readError: answer };
    if (typeof answer === "bigint") return { value: integerToJson(answer) };
    const isText = type === abi.V4L2_CTRL_TYPE_STRING && nr_of_dims === 0;
    return { value: isText ? abi.readString(answer) : Buffer.from(answer).toString("hex") };
  }

  /** Gets or sets one control. Returns its value, or the errno's name. */
  async transferControl(
    request: "G" | "S",
    { id, type, flags }: abi.v4l2_query_ext_ctrl,
    value: bigint | Uint8Array,
  ): Promise<bigint | Uint8Array | string> {
    const { size } = abi.v4l2_ext_control;
    const batch = new abi.v4l2_ext_controls();
    const { address, bytes } = attachPointee(batch, size + (typeof value === "bigint" ? 0 : value.length));
    const control = Object.assign(new abi.v4l2_ext_control(bytes), { id });
    const hasPayload = (flags & abi.V4L2_CTRL_FLAG_HAS_PAYLOAD) !== 0;
    if (typeof value === "bigint") control.value64 = value;
    else if (hasPayload) Object.assign(control, { size: value.length, ptr: address + size }).bytes.set(value, size);
    const answer = await this.ask(`VIDIOC_${request}_EXT_CTRLS`, batch, { count: 1, controls: address });
    if (typeof answer === "string") return answer;
    if (hasPayload) return bytes.subarray(size, size + control.size);
    if (type === abi.V4L2_CTRL_TYPE_INTEGER64) return control.value64;
    return BigInt(type === abi.V4L2_CTRL_TYPE_BITMASK ? control.value >>> 0 : control.value);
  }

  /** For a survey of a media controller. `path` is that of the video node. */
  async media(path: string): Promise<Description["media"]> {
    const info = await this.ask(abi.MEDIA_IOC_DEVICE_INFO, new abi.media_device_info());
    if (typeof info === "string") return undefined;
    const topology = new abi.media_v2_topology();
    const room = <Type extends abi.Struct>(part: "entities" | "interfaces" | "pads" | "links", type: {
      readonly size: number;
      new(bytes: Uint8Array): Type;
    }): () => Type[] => {
      const { address, bytes } = allocatePointee(LONGEST_LIST * type.size);
      Object.assign(topology, { [`num_${part}`]: LONGEST_LIST, [`ptr_${part}`]: BigInt(address) });
      return () => abi.structArray(type, bytes.subarray(0, topology[`num_${part}`] * type.size));
    };
    const [entities, interfaces] = [room("entities", abi.media_v2_entity), room("interfaces", abi.media_v2_interface)];
    const [pads, links] = [room("pads", abi.media_v2_pad), room("links", abi.media_v2_link)];
    if (typeof await this.ask(abi.MEDIA_IOC_G_TOPOLOGY, topology) === "string") {
      return { info, entities: [], interfaces: [], pads: [], links: [] };
    }
    const node = fileStatus(path);
    const isOwn = ({ devnode }: abi.media_v2_interface): number =>
      Number(typeof node !== "number" && devnode.major === node.major && devnode.minor === node.minor);
    const ownFirst = interfaces().sort((a, b) => isOwn(b) - isOwn(a));
    return { info, entities: entities(), interfaces: ownFirst, pads: pads(), links: links() };
  }

  /** Asks for 0, 1, 2 and so on. The `EINVAL` that ends a list is left out. */
  async #list<Type extends abi.Struct>(
    name: keyof IoctlArguments,
    type: new() => Type,
    fields: object,
    key = "index",
  ): Promise<Answers<Type>> {
    const answers: (Type | string)[] = [];
    while (answers.length < LONGEST_LIST && typeof answers.at(-1) !== "string") {
      answers.push(await this.ask(name, new type(), { ...fields, [key]: answers.length }));
    }
    return answers.filter((answer) => answer !== "EINVAL");
  }

  async #sizes(pixel_format: number): Promise<Answers<RecordedSize>> {
    const sizes: (RecordedSize | string)[] = [];
    for (const entry of await this.#list("VIDIOC_ENUM_FRAMESIZES", abi.v4l2_frmsizeenum, { pixel_format })) {
      if (typeof entry === "string") return [...sizes, entry];
      const size = entry.type === abi.V4L2_FRMSIZE_TYPE_DISCRETE ? entry.discrete : entry.stepwise;
      const [width, height] = "width" in size ? [size.width, size.height] : [size.max_width, size.max_height];
      const list = await this.#list("VIDIOC_ENUM_FRAMEINTERVALS", abi.v4l2_frmivalenum, {
        pixel_format,
        width,
        height,
      });
      const intervals = list.map((each) => {
        if (typeof each === "string") return each;
        return each.type === abi.V4L2_FRMIVAL_TYPE_DISCRETE ? each.discrete : each.stepwise;
      });
      const continuous = {
        size: entry.type === abi.V4L2_FRMSIZE_TYPE_CONTINUOUS,
        intervals: given(list)[0]?.type === abi.V4L2_FRMIVAL_TYPE_CONTINUOUS,
      };
      sizes.push({ size, intervals, ...(continuous.size || continuous.intervals) && { continuous } });
    }
    return sizes;
  }

  async #menu({ id, type, minimum, maximum }: abi.v4l2_query_ext_ctrl): Promise<RecordedControl["menu"]> {
    if (type !== abi.V4L2_CTRL_TYPE_MENU && type !== abi.V4L2_CTRL_TYPE_INTEGER_MENU) return undefined;
    const key = `${id} ${minimum} ${maximum}`;
    if (this.#menus.has(key)) return this.#menus.get(key);
    const menu: Record<number, string | number> = {};
    this.#menus.set(key, menu);
    for (let index = Math.max(0, Number(minimum)); index <= maximum && index < LONGEST_LIST; index++) {
      const item = await this.ask("VIDIOC_QUERYMENU", new abi.v4l2_querymenu(), { id, index });
      if (typeof item === "string") continue;
      menu[index] = type === abi.V4L2_CTRL_TYPE_MENU ? abi.readString(item.name) : integerToJson(item.value);
    }
    return menu;
  }
}
