/**
 * Video files and streams.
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
export { Mp4Muxer, type Mp4Sample } from "./mp4.ts";
export { readY4m, type Y4mOptions, type Y4mVideo } from "./y4m.ts";
