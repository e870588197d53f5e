/**
 * Writes frames as Matroska, MP4, Y4M and bare streams, and reads Y4M, H.264 and HEVC.
 *
 * @module
 */

export {
  type AccessUnit,
  type AccessUnitInfo,
  AccessUnitJoiner,
  accessUnits,
  inspectAccessUnit,
  type NalCodec,
} from "./access_units.ts";
export { readRaw } from "./byte_reader.ts";
export type { TimedPicture } from "./fields.ts";
export { Mp4Muxer, type Mp4Sample } from "./mp4.ts";
export type { VideoSink, VideoTarget } from "./output.ts";
export { VIDEO_TYPES, type VideoType, type VideoTypeInfo, videoTypeOf } from "./types.ts";
export { VideoWriter, type VideoWriterOptions, type VideoWriterStats } from "./writer.ts";
export { readY4m, type Y4mOptions, type Y4mVideo } from "./y4m.ts";
