import { show } from "../../common/options.ts";
import { V4L2_CTRL_FLAG_DISABLED, V4L2_CTRL_ID_MASK, V4L2_CTRL_TYPE_CTRL_CLASS } from "../../ffi/abi/mod.ts";
import type { Handle } from "../../ffi/handle.ts";
import type { Link } from "../link.ts";
import type { Query } from "./info.ts";
import { findControls, queryControl } from "./listing.ts";
import { identifier, nameOf, nearestNames, renamedId } from "./names.ts";

/** Only ids are remembered, since ranges and flags change with the format and with other controls. */
const idsByHandle = new WeakMap<Handle, Map<string, number>>();

/** The control with this name, former name, label or id, as it is now. */
export function lookUp(link: Link, key: string | number): Query | undefined {
  if (typeof key === "number") return byId(link, key);
  if (typeof key !== "string") throw new TypeError(`A control is named by a string or an id, not ${show(key)}.`);
  const name = identifier(key);
  // The keys of an object are strings, even those that were written as ids.
  const id = idsByHandle.get(link.handle)?.get(name) ?? (/^(\d+|0x[\da-f]+)$/.test(key) ? Number(key) : undefined);
  return byId(link, id) ?? byId(link, listIds(link).get(name) ?? renamedId(name));
}

/** Like `lookUp`, but throws `TypeError` with the nearest names. */
export function requireControl(link: Link, key: string | number): Query {
  const query = lookUp(link, key);
  if (query !== undefined) return query;
  if (typeof key === "number") throw new TypeError(`${link.path} has no control with the id 0x${key.toString(16)}.`);
  const nearest = nearestNames(identifier(key).slice(0, 64), [...idsByHandle.get(link.handle)?.keys() ?? []]);
  const hint = nearest.length > 0 ? `The nearest are ${nearest.join(", ")}` : "It has none at all";
  throw new TypeError(`${link.path} has no control ${show(key)}. ${hint}.`);
}

export function isHeading({ type }: Query): boolean {
  return type === V4L2_CTRL_TYPE_CTRL_CLASS;
}

function byId(link: Link, id: number | undefined): Query | undefined {
  if (id === undefined || id !== (id & V4L2_CTRL_ID_MASK)) return undefined;
  const query = queryControl(link, id);
  return query === undefined || isHeading(query) || query.flags & V4L2_CTRL_FLAG_DISABLED ? undefined : query;
}

function listIds(link: Link): Map<string, number> {
  const ids = new Map<string, number>();
  for (const { query } of findControls(link)) {
    if (!isHeading(query) && !ids.has(nameOf(query))) ids.set(nameOf(query), query.id);
  }
  idsByHandle.set(link.handle, ids);
  return ids;
}
