// Between `struct v4l2_dv_timings` and `Timing`.

import * as abi from "./abi/video.ts";

/** The pixels or lines between one line or field and the next. */
export interface Blanking {
  /** Before the sync pulse. */
  readonly frontPorch: number;
  /** The sync pulse. */
  readonly sync: number;
  /** After it. */
  readonly backPorch: number;
}

/** A digital video mode, as HDMI and SDI carry. */
export interface Timing {
  /** Such as `"1920x1080p60"` or `"720x480i59.94"`. The number counts fields when it is interlaced. */
  readonly name: string;
  /** Active pixels per line. */
  readonly width: number;
  /** Active lines per frame. */
  readonly height: number;
  /** Whether each frame comes as two fields. */
  readonly interlaced: boolean;
  /** Whole frames per second. It follows from the other figures. */
  readonly fps: number;
  /** In hertz. */
  readonly pixelClock: number;
  /** In pixels. */
  readonly horizontal: Blanking;
  /** In lines. */
  readonly vertical: Blanking;
  /** In lines, for the second field. */
  readonly secondField: Blanking;
  /** The `V4L2_DV_` polarity bits. */
  readonly polarities: number;
  /** The `V4L2_DV_BT_STD_` bits. */
  readonly standards: number;
  /** The `V4L2_DV_FL_` bits. */
  readonly flags: number;
  /** The picture's shape, where `flags` say that it is known. */
  readonly aspect: { readonly width: number; readonly height: number };
  /** Its number in CTA-861, or 0. */
  readonly ceaCode: number;
  /** Its number in HDMI, or 0. */
  readonly hdmiCode: number;
}

export function decodeTiming({ bt }: abi.v4l2_dv_timings): Timing {
  const { width, height, polarities, standards, flags } = bt;
  const interlaced = bt.interlaced !== 0;
  const horizontal = { frontPorch: bt.hfrontporch, sync: bt.hsync, backPorch: bt.hbackporch };
  const vertical = { frontPorch: bt.vfrontporch, sync: bt.vsync, backPorch: bt.vbackporch };
  const secondField = { frontPorch: bt.il_vfrontporch, sync: bt.il_vsync, backPorch: bt.il_vbackporch };
  const pixels = totalPixels({ width, height, interlaced, horizontal, vertical, secondField });
  const pixelClock = Number(bt.pixelclock);
  const fps = pixels === 0 ? 0 : pixelClock / pixels / (flags & abi.V4L2_DV_FL_REDUCED_FPS ? 1.001 : 1);
  return {
    name: `${width}x${height}${interlaced ? "i" : "p"}${Number((interlaced ? 2 * fps : fps).toFixed(2))}`,
    ...{ width, height, interlaced, fps, pixelClock, horizontal, vertical, secondField, polarities, standards, flags },
    aspect: { width: bt.picture_aspect.numerator, height: bt.picture_aspect.denominator },
    ceaCode: bt.cea861_vic,
    hdmiCode: bt.hdmi_vic,
  };
}

export function encodeTiming(timing: Omit<Timing, "name" | "fps">): abi.v4l2_dv_timings {
  const { width, height, horizontal, vertical, secondField, polarities, standards, flags } = timing;
  const struct = Object.assign(new abi.v4l2_dv_timings(), { type: abi.V4L2_DV_BT_656_1120 });
  Object.assign(
    struct.bt,
    { width, height, polarities, standards, flags },
    {
      interlaced: Number(timing.interlaced),
      pixelclock: BigInt(timing.pixelClock),
      hfrontporch: horizontal.frontPorch,
      hsync: horizontal.sync,
      hbackporch: horizontal.backPorch,
      vfrontporch: vertical.frontPorch,
      vsync: vertical.sync,
      vbackporch: vertical.backPorch,
      il_vfrontporch: secondField.frontPorch,
      il_vsync: secondField.sync,
      il_vbackporch: secondField.backPorch,
      cea861_vic: timing.ceaCode,
      hdmi_vic: timing.hdmiCode,
    },
  );
  Object.assign(struct.bt.picture_aspect, { numerator: timing.aspect.width, denominator: timing.aspect.height });
  return struct;
}

/** The ticks of the pixel clock in one frame, blanking included. */
export function totalPixels(
  timing: Pick<Timing, "width" | "height" | "interlaced" | "horizontal" | "vertical" | "secondField">,
): number {
  const { width, height, interlaced, horizontal, vertical, secondField } = timing;
  return (width + total(horizontal)) * (height + total(vertical) + (interlaced ? total(secondField) : 0));
}

function total({ frontPorch, sync, backPorch }: Blanking): number {
  return frontPorch + sync + backPorch;
}
