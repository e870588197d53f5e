/**
 * The kernel's binary interface under the kernel's names: requests, constants, fourccs and structs of Linux 6.12, for
 * `device.ioctl` and for drivers. Pointers and longs are numbers, and 64-bit integers are bigints.
 *
 * @module
 */

export * from "./core.ts";
export * from "./generated/codec_structs.ts";
export * from "./generated/fourccs.ts";
