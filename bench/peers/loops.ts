import { type Library, openLibrary } from "../../ffi/runtime.ts";
import { buildPeer } from "../harness/peers.ts";

const SYMBOLS = {
  capture_turnaround: [["i32", "i32"], "i32"],
  output_turnaround: [["i32", "i32", "u32"], "i32"],
  create_timer: [[], "i32"],
  arm_timer: [["i32", "i32"], "void"],
  nanoseconds_late: [[], "i32"],
  poll_timer: [["i32"], "i32"],
} as const;

/** The functions of loops.c. */
export const c: Library<typeof SYMBOLS> = openLibrary(
  buildPeer(new URL("loops.c", import.meta.url), "-shared"),
  SYMBOLS,
);

/** Throws unless a C loop succeeded, since a failing ioctl is faster than a working one. */
export function succeed(result: number): void {
  if (result !== 0) throw new Error("An ioctl of the peer failed");
}
