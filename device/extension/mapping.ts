// Mappings, with which uvcvideo shows some bits of an extension unit's control as an ordinary control.

import { checkOptions, count, optionsOf } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import * as abi from "../../ffi/abi/video.ts";
import { attachPointee } from "../../ffi/pointers.ts";
import { type ExtensionUnit, guidBytes } from "./descriptors.ts";

/** Mapped controls have ids above this, where no class of V4L2's lies. */
const ID_BASE = 0x0c00_0000;
const MOST_BITS = 32;
const MOST_ITEMS = 32;

/** Which bits of a control to show as an ordinary control, and how. */
export interface ExtensionMapping {
  /** The new control's label, of up to 31 bytes. `"LED Mode"` gives the name `led_mode`. */
  readonly label: string;
  /** What it holds. Default: `"menu"` if there are `items`, and otherwise `"integer"`. */
  readonly type?: "integer" | "signed" | "boolean" | "menu";
  /** Its first bit, counted from the lowest of the first byte. Default: 0. */
  readonly offset?: number;
  /** How many bits it has, up to 32. Default: 1 for a boolean, and otherwise all that are left. */
  readonly bits?: number;
  /** A menu's items, in order, with the number that the webcam takes for each. */
  readonly items?: readonly { readonly label: string; readonly value: number }[];
}

const label = is.where<string>(
  (text) =>
    /[a-z\d]/i.test(text) && !text.includes("\0") && new TextEncoder().encode(text).length < abi.UVC_MENU_NAME_LEN,
  "text of up to 31 bytes, with a letter or digit",
  is.string,
);
const schema = optionsOf<ExtensionMapping>({
  label,
  type: is.oneOf(["integer", "signed", "boolean", "menu"]),
  offset: count(0, 0xff),
  bits: count(1, MOST_BITS),
  items: is.where<unknown[]>(
    ({ length }) => length >= 1 && length <= MOST_ITEMS,
    `an array of 1 to ${MOST_ITEMS} items`,
    is.arrayOf(is.objectOf({ label, value: count(0, 0xffff_ffff) })),
  ),
});

/** A control's type for V4L2, and that of its bits for uvcvideo. */
const TYPES = {
  integer: [abi.V4L2_CTRL_TYPE_INTEGER, abi.UVC_CTRL_DATA_TYPE_UNSIGNED],
  signed: [abi.V4L2_CTRL_TYPE_INTEGER, abi.UVC_CTRL_DATA_TYPE_SIGNED],
  boolean: [abi.V4L2_CTRL_TYPE_BOOLEAN, abi.UVC_CTRL_DATA_TYPE_BOOLEAN],
  menu: [abi.V4L2_CTRL_TYPE_MENU, abi.UVC_CTRL_DATA_TYPE_ENUM],
} as const;

/** A checked copy. Throws `TypeError` or `RangeError`. */
export function checkMapping(given: unknown): ExtensionMapping {
  const mapping = checkOptions(schema, given, "map");
  if (mapping.label === undefined) throw new TypeError(`map needs a label, such as "LED Mode".`);
  if (mapping.type !== undefined && (mapping.type === "menu") !== (mapping.items !== undefined)) {
    throw new TypeError("map takes items for a menu, and for nothing else.");
  }
  return mapping;
}

/** The request for a mapping onto a control of `length` bytes. Throws `RangeError` if it does not fit. */
export function mappingRequest(
  unit: ExtensionUnit,
  selector: number,
  length: number,
  { label, items = [], type = items.length > 0 ? "menu" : "integer", offset = 0, bits }: ExtensionMapping,
): abi.uvc_xu_control_mapping {
  const left = length * 8 - offset;
  const size = bits ?? (type === "boolean" ? 1 : left);
  if (size < 1 || size > left || size > MOST_BITS) {
    throw new RangeError(
      `Control ${selector} of unit ${unit.id} has ${length * 8} bits. A mapping takes 1 to ${MOST_BITS} of them, `
        + `not ${size} from bit ${offset}.`,
    );
  }
  const tooLarge = items.find(({ value }) => value >= 2 ** size);
  if (tooLarge) throw new RangeError(`The value ${tooLarge.value} of "${tooLarge.label}" does not fit ${size} bits.`);

  const request = new abi.uvc_xu_control_mapping();
  const menu = attachPointee(request, Math.max(1, items.length) * abi.uvc_menu_info.size);
  abi.structArray(abi.uvc_menu_info, menu.bytes).forEach((entry, index) => {
    entry.value = items[index]?.value ?? 0;
    abi.writeString(entry.name, items[index]?.label ?? "");
  });
  abi.writeString(request.name, label);
  request.entity.set(guidBytes(unit.guid));
  // The same bits always get the same id, so that the driver can tell when they are mapped twice.
  const id = ID_BASE | unit.id << 16 | selector << 8 | offset;
  const [v4l2_type, data_type] = TYPES[type];
  const menuFields = { menu_info: menu.address, menu_count: items.length };
  return Object.assign(request, { id, selector, size, offset, v4l2_type, data_type }, menuFields);
}
