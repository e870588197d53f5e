// The ABI without the stateless codecs' structs and the fourcc constants, which only users need.

export * from "./generated/controls.ts";
export * from "./generated/media.ts";
export * from "./generated/media_structs.ts";
export * from "./video.ts";
