// The struct and the flags of each V4L2 ioctl. Kernel: `v4l2_ioctls` in v4l2-ioctl.c.

import * as abi from "../../ffi/abi/core.ts";

/** The lone `v4l2_std_id` that `VIDIOC_G_STD` and its relatives take. */
export class StandardArgument extends abi.Struct {
  /** Wraps `bytes`, or starts from zero. */
  constructor(bytes?: Uint8Array) {
    super(8, bytes);
  }

  /** The `V4L2_STD_*` bits. */
  get value(): bigint {
    return this.view.getBigUint64(0, true);
  }

  set value(value: bigint) {
    this.view.setBigUint64(0, value, true);
  }
}

class NoArgument extends abi.Struct {
  constructor(bytes?: Uint8Array) {
    super(0, bytes);
  }
}

// dprint-ignore
const TYPES = {
  QUERYCAP: abi.v4l2_capability, ENUM_FMT: abi.v4l2_fmtdesc, G_FMT: abi.v4l2_format, S_FMT: abi.v4l2_format,
  REQBUFS: abi.v4l2_requestbuffers, QUERYBUF: abi.v4l2_buffer, G_FBUF: abi.v4l2_framebuffer,
  S_FBUF: abi.v4l2_framebuffer, OVERLAY: abi.IntArgument, QBUF: abi.v4l2_buffer, EXPBUF: abi.v4l2_exportbuffer,
  DQBUF: abi.v4l2_buffer, STREAMON: abi.IntArgument, STREAMOFF: abi.IntArgument, G_PARM: abi.v4l2_streamparm,
  S_PARM: abi.v4l2_streamparm, G_STD: StandardArgument, S_STD: StandardArgument, ENUMSTD: abi.v4l2_standard,
  ENUMINPUT: abi.v4l2_input, G_CTRL: abi.v4l2_control, S_CTRL: abi.v4l2_control, G_TUNER: abi.v4l2_tuner,
  S_TUNER: abi.v4l2_tuner, G_AUDIO: abi.v4l2_audio, S_AUDIO: abi.v4l2_audio, QUERYCTRL: abi.v4l2_queryctrl,
  QUERYMENU: abi.v4l2_querymenu, G_INPUT: abi.IntArgument, S_INPUT: abi.IntArgument, G_EDID: abi.v4l2_edid,
  S_EDID: abi.v4l2_edid, G_OUTPUT: abi.IntArgument, S_OUTPUT: abi.IntArgument, ENUMOUTPUT: abi.v4l2_output,
  G_AUDOUT: abi.v4l2_audioout, S_AUDOUT: abi.v4l2_audioout, G_MODULATOR: abi.v4l2_modulator,
  S_MODULATOR: abi.v4l2_modulator, G_FREQUENCY: abi.v4l2_frequency, S_FREQUENCY: abi.v4l2_frequency,
  CROPCAP: abi.v4l2_cropcap, G_CROP: abi.v4l2_crop, S_CROP: abi.v4l2_crop, G_JPEGCOMP: abi.v4l2_jpegcompression,
  S_JPEGCOMP: abi.v4l2_jpegcompression, QUERYSTD: StandardArgument, TRY_FMT: abi.v4l2_format, ENUMAUDIO: abi.v4l2_audio,
  ENUMAUDOUT: abi.v4l2_audioout, G_PRIORITY: abi.IntArgument, S_PRIORITY: abi.IntArgument,
  G_SLICED_VBI_CAP: abi.v4l2_sliced_vbi_cap, LOG_STATUS: NoArgument, G_EXT_CTRLS: abi.v4l2_ext_controls,
  S_EXT_CTRLS: abi.v4l2_ext_controls, TRY_EXT_CTRLS: abi.v4l2_ext_controls, ENUM_FRAMESIZES: abi.v4l2_frmsizeenum,
  ENUM_FRAMEINTERVALS: abi.v4l2_frmivalenum, G_ENC_INDEX: abi.v4l2_enc_idx, ENCODER_CMD: abi.v4l2_encoder_cmd,
  TRY_ENCODER_CMD: abi.v4l2_encoder_cmd, DBG_S_REGISTER: abi.v4l2_dbg_register, DBG_G_REGISTER: abi.v4l2_dbg_register,
  S_HW_FREQ_SEEK: abi.v4l2_hw_freq_seek, S_DV_TIMINGS: abi.v4l2_dv_timings, G_DV_TIMINGS: abi.v4l2_dv_timings,
  DQEVENT: abi.v4l2_event, SUBSCRIBE_EVENT: abi.v4l2_event_subscription, UNSUBSCRIBE_EVENT: abi.v4l2_event_subscription,
  CREATE_BUFS: abi.v4l2_create_buffers, PREPARE_BUF: abi.v4l2_buffer, G_SELECTION: abi.v4l2_selection,
  S_SELECTION: abi.v4l2_selection, DECODER_CMD: abi.v4l2_decoder_cmd, TRY_DECODER_CMD: abi.v4l2_decoder_cmd,
  ENUM_DV_TIMINGS: abi.v4l2_enum_dv_timings, QUERY_DV_TIMINGS: abi.v4l2_dv_timings,
  DV_TIMINGS_CAP: abi.v4l2_dv_timings_cap, ENUM_FREQ_BANDS: abi.v4l2_frequency_band,
  DBG_G_CHIP_INFO: abi.v4l2_dbg_chip_info, QUERY_EXT_CTRL: abi.v4l2_query_ext_ctrl,
  REMOVE_BUFS: abi.v4l2_remove_buffers,
} as const;

type ShortName = keyof typeof TYPES;

/** The struct that each ioctl takes, by the ioctl's name. */
export type IoctlArguments = { [Name in ShortName as `VIDIOC_${Name}`]: InstanceType<typeof TYPES[Name]> };

/** These and the `S_` ioctls change the device, so they yield to a higher priority. Kernel: `INFO_FL_PRIO`. */
// dprint-ignore
const NEED_PRIORITY: readonly ShortName[] = [
  "REQBUFS", "CREATE_BUFS", "REMOVE_BUFS", "STREAMON", "STREAMOFF", "OVERLAY", "ENCODER_CMD", "DECODER_CMD",
];

/** How many leading bytes come from the application. The driver sees zeroes after them. Kernel: `INFO_FL_CLEAR`. */
// dprint-ignore
const INPUT_SIZES: Partial<Record<ShortName, number>> = {
  G_FMT: 4, G_PARM: 4, ENUMSTD: 4, ENUMINPUT: 4, ENUMOUTPUT: 4, ENUMAUDIO: 4, ENUMAUDOUT: 4, G_CTRL: 4, QUERYCTRL: 4,
  QUERY_EXT_CTRL: 4, G_TUNER: 4, G_MODULATOR: 4, G_FREQUENCY: 4, CROPCAP: 4, G_CROP: 4, ENUM_FMT: 8, QUERYMENU: 8,
  ENUM_FRAMESIZES: 8, ENCODER_CMD: 8, TRY_ENCODER_CMD: 8, ENUM_DV_TIMINGS: 8, DV_TIMINGS_CAP: 8,
  ENUM_FRAMEINTERVALS: 16, G_SELECTION: 28, S_SELECTION: 28, S_DV_TIMINGS: 72, G_SLICED_VBI_CAP: 104,
};

/** These ioctls return their struct even when they fail. Kernel: `INFO_FL_ALWAYS_COPY`. */
// dprint-ignore
const ALWAYS_COPY: readonly ShortName[] = [
  "G_EXT_CTRLS", "S_EXT_CTRLS", "TRY_EXT_CTRLS", "G_EDID", "S_EDID", "QUERY_DV_TIMINGS",
];

/** Some of the framework's own handlers, each of which returns nothing or a negated errno, or throws `ErrnoError`. */
export type IoctlGroup<File> =
  & { readonly [Name in keyof IoctlArguments]?: (argument: IoctlArguments[Name], file: File) => number | void }
  /** A file without the group answers `ENOTTY`. Kernel: `determine_valid_ioctls`. */
  & { valid(file: File): boolean };

/** Kernel: `struct v4l2_ioctl_info`. */
export interface IoctlInfo {
  readonly name: keyof IoctlArguments;
  readonly type: new(bytes?: Uint8Array) => abi.Struct;
  readonly needsPriority: boolean;
  readonly inputSize: number | undefined;
  readonly alwaysCopy: boolean;
}

export const REQUESTS: ReadonlyMap<number, IoctlInfo> = new Map(
  (Object.keys(TYPES) as ShortName[]).map((name) => [abi[`VIDIOC_${name}`], {
    name: `VIDIOC_${name}`,
    type: TYPES[name],
    needsPriority: name.startsWith("S_") || NEED_PRIORITY.includes(name),
    inputSize: INPUT_SIZES[name],
    alwaysCopy: ALWAYS_COPY.includes(name),
  }]),
);

export function requestName(request: number): string {
  return REQUESTS.get(request)?.name ?? `request 0x${request.toString(16)}`;
}

export function checkHandlerNames(handlers: object = {}): void {
  const unknown = Object.keys(handlers).find((name) =>
    !name.startsWith("VIDIOC_") || !Object.hasOwn(TYPES, name.slice(7))
  );
  if (unknown !== undefined) throw new TypeError(`"${unknown}" is not the name of a request, such as VIDIOC_S_FMT`);
}
