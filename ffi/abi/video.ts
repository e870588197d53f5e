// The part of the ABI that listing devices and passing buffers need. Loading all of it costs more than opening a camera.

export * from "./generated/constants.ts";
export * from "./generated/requests.ts";
export * from "./generated/structs.ts";
export { IntArgument, type Pointee, readString, Struct, structArray, writeString } from "./struct.ts";
