// A camera's H.264. This module is loaded only for a camera that sends it, or a client that asks for it.

import {
  convertInto,
  describeFormat,
  type Format,
  formatSize,
  isJpeg,
  isSameKind,
  type Picture,
  pictureOf,
} from "../../image/mod.ts";
import { type Controls, type Device, type Encoder, findCodec, type Frame } from "../../mod.ts";
import { AccessUnitJoiner } from "../../video/mod.ts";
import { type Container, VideoAudience } from "../broadcast/video_audience.ts";
import type { SendTotals, Viewer } from "../broadcast/viewer.ts";
import { DeviceEncoder } from "../encoding/device_encoder.ts";
import type { Job } from "../encoding/job.ts";
import type { Plan } from "../encoding/plan.ts";
import { Refusal } from "../http/replies.ts";
import { type Log, messageOf } from "../log.ts";
import type { CameraOptions } from "../options.ts";

/** Milliseconds between requests for a key frame, so that a rush of viewers does not ruin the picture. */
const KEY_FRAME_SPACING = 500;
/** The formats to convert to for an encoder that does not take the camera's, the cheapest first. */
const ENCODER_INPUTS = ["YU12", "NV12", "YUYV", "UYVY"];
/** What H.264's level 4, the default of many encoders, allows. */
const LEVEL_4 = { macroblocksPerSecond: 245_760, bitrate: 20e6 };

/** What `Video` needs from its camera. */
export interface VideoOwner {
  readonly options: CameraOptions & { readonly viewerTimeout: number };
  readonly totals: SendTotals;
  readonly log: Log;
  /** The frames per second of the stream, if known. */
  fps(): number | undefined;
  /** Asks a camera that sends H.264 for a key frame, if it can be asked. */
  requestKeyFrame(): void;
  offersH264(): boolean;
}

/** Gets H.264 from the camera itself or from a mem2mem encoder, which runs only while somebody watches. */
export class Video {
  readonly audience: VideoAudience;
  readonly #owner: VideoOwner;
  /** The viewers who have joined, and wait to hear whether there will be a stream. */
  readonly #waiting: PromiseWithResolvers<void>[] = [];
  #joiner = new AccessUnitJoiner("H264");
  #plan: Plan | undefined;
  #encoder: DeviceEncoder | undefined;
  /** The encoder's input, where it cannot take the camera's frames as they are. */
  #converted: Picture | undefined;
  #newest = 0;
  #wantsKeyFrame = false;
  #keyFrameAsked = -Infinity;
  /** Whether a picture was lost, so that the following ones cannot be decoded. */
  #damaged = false;

  constructor(owner: VideoOwner) {
    this.#owner = owner;
    this.audience = new VideoAudience({
      totals: owner.totals,
      viewerTimeout: owner.options.viewerTimeout,
      fps: owner.fps,
      onEmpty: () => {
        this.refuse(new Refusal(503, "The H.264 stream did not start in time.", { "Retry-After": "5" }));
        void this.#closeEncoder();
      },
      onError: (error) => owner.log("warning", `The stream cannot be packed as MP4: ${messageOf(error)}`),
    });
  }

  /** Adds a viewer at once, and resolves when the stream runs. Rejects with a `Refusal` if it cannot. */
  async join(container: Container): Promise<Viewer> {
    const viewer = this.audience.join(container);
    const started = Promise.withResolvers<void>();
    this.#waiting.push(started);
    this.#wantsKeyFrame = true;
    try {
      await started.promise;
      return viewer;
    } catch (error) {
      viewer.dismiss();
      throw error;
    }
  }

  /** Turns away those who wait for the stream to start. */
  refuse(refusal: Refusal): void {
    for (const { reject } of this.#waiting.splice(0)) reject(refusal);
  }

  /** Takes a frame from a camera that sends H.264. Every frame must come here, since headers may come only once. */
  pushCoded(frame: Frame, lostOthers: boolean, now: number): void {
    if (lostOthers) this.#damaged = this.#wantsKeyFrame = true;
    this.#publish(frame);
    if (this.#isKeyFrameDue(now)) this.#owner.requestKeyFrame();
  }

  /**
   * Offers a frame to the encoder, if anybody watches. Where the frame must be edited or converted first, returns the
   * format in which `pushConverted` then wants it.
   */
  pushRaw(frame: Frame, plan: Plan, job: Job): Format | undefined {
    if (this.audience.viewers.size === 0) return undefined;
    if (plan !== this.#plan) void this.#closeEncoder();
    this.#plan = plan;
    const encoder = this.#encoder ??= this.#openEncoder(plan);
    if (this.#converted === undefined && encoder.hasRoom(job.grabbed)) this.#submit(encoder, frame, job);
    return this.#converted?.format;
  }

  pushConverted(picture: Picture, job: Job): void {
    const converted = this.#converted;
    if (converted?.format !== job.raw || job.grabbed < this.#newest || !this.#encoder?.hasRoom(job.grabbed)) return;
    convertInto(picture, converted!);
    this.#submit(this.#encoder, converted!, job);
  }

  /** Notes that the capture has stopped. The viewers stay, and go on at the next capture's first key frame. */
  reset(): Promise<void> {
    this.#damaged = true;
    return this.#closeEncoder();
  }

  #submit(encoder: DeviceEncoder, picture: Picture, job: Job): void {
    if (this.#isKeyFrameDue(this.#newest = job.grabbed)) encoder.session!.requestKeyFrame();
    encoder.submit(picture, job);
  }

  #isKeyFrameDue(now: number): boolean {
    if (!this.#wantsKeyFrame || this.audience.viewers.size === 0) return false;
    if (now - this.#keyFrameAsked < KEY_FRAME_SPACING) return false;
    this.#keyFrameAsked = now;
    this.#wantsKeyFrame = false;
    return true;
  }

  #publish({ data, format, timestamp }: Frame): void {
    while (this.#waiting.length > 0) this.#waiting.pop()!.resolve();
    const unit = this.#joiner.push(data);
    if (unit?.keyFrame) this.#damaged = this.#wantsKeyFrame = false;
    if (unit !== undefined && !this.#damaged) this.audience.publish(unit, format, timestamp);
  }

  async #closeEncoder(): Promise<void> {
    const encoder = this.#encoder;
    this.#encoder = this.#converted = undefined;
    await encoder?.close();
  }

  #openEncoder(plan: Plan): DeviceEncoder {
    this.#joiner = new AccessUnitJoiner("H264");
    const encoder: DeviceEncoder = new DeviceEncoder({
      find: async () => this.#owner.options.h264Encoder ?? await findCodec({ to: "H264" }),
      openSession: async (device) => {
        const converted = await conversionFor(device, plan);
        const session = await this.#openSession(device, converted ?? plan.format);
        if (encoder !== this.#encoder) return session;
        this.#converted = converted && pictureOf(new Uint8Array(formatSize(converted)), converted);
        // A stream begins with a key frame anyway.
        this.#wantsKeyFrame = false;
        return session;
      },
      deliver: (result) => this.#publish(result),
      onBroken: (error) => {
        const advice = this.#owner.offersH264() ? "The camera also offers H264: choose that format." : "Use MJPEG.";
        const reason = error === undefined
          ? `the camera sends ${plan.format.fourcc}, and this machine has no mem2mem H.264 encoder. ${advice}`
          : `the encoder failed: ${messageOf(error)}`;
        if (error !== undefined) this.#owner.log("warning", `There is no H.264, because ${reason}`);
        this.refuse(new Refusal(error === undefined ? 409 : 503, `There is no H.264, because ${reason}`));
        this.audience.dismissAll();
      },
    });
    return encoder;
  }

  async #openSession(device: Device, { fourcc, visible: { width, height }, colorimetry }: Format): Promise<Encoder> {
    const { h264Bitrate, h264Gop } = this.#owner.options;
    const fps = this.#owner.fps();
    const from = { format: fourcc, width, height, colorimetry };
    const session = await device.encoderAsync({ from, to: { format: "H264" }, fps, revoke: false });
    const bitrate = h264Bitrate ?? 5e6;
    const gop = h264Gop ?? Math.ceil(fps ?? 30);
    const macroblocks = Math.ceil(width / 16) * Math.ceil(height / 16) * (fps ?? 30);
    const needsLevel = macroblocks > LEVEL_4.macroblocksPerSecond || bitrate > LEVEL_4.bitrate;
    const set = (name: string, value: number | string, asked = false): Promise<void> =>
      setIfThere(session.controls, name, value).catch((error) => {
        if (asked) this.#owner.log("warning", `The H.264 encoder's ${name} was not set: ${messageOf(error)}`);
      });
    // B-frames would hold pictures back.
    await set("video_b_frames", 0);
    if (needsLevel) await set("h264_level", width * height > 1920 * 1088 ? "5.1" : "4.2");
    await set("frame_level_rate_control_enable", 1);
    await set("video_bitrate", bitrate, h264Bitrate !== undefined);
    for (const name of ["video_gop_size", "h264_i_frame_period"]) await set(name, gop, h264Gop !== undefined);
    return session;
  }
}

async function setIfThere(controls: Controls, name: string, value: number | string): Promise<void> {
  if (await controls.hasAsync(name)) await controls.setAsync(name, value);
}

/** The format to make for an encoder, or `undefined` if it can take the camera's frames as they are. */
async function conversionFor(device: Device, { fourcc, editsStream, streamSize }: Plan): Promise<Format | undefined> {
  const offered = await device.fourccsAsync("output");
  const takes = (wanted: string): boolean => offered.some((offer) => isSameKind(offer, wanted));
  if (!editsStream && !isJpeg(fourcc) && takes(fourcc)) return undefined;
  const input = ENCODER_INPUTS.find(takes);
  if (input === undefined) throw new Error(`${device.info.path} takes none of ${ENCODER_INPUTS.join(", ")}`);
  const size = { width: Math.max(2, streamSize.width & ~1), height: Math.max(2, streamSize.height & ~1) };
  const colorimetry = { colorspace: "rec709", encoding: "bt709", range: "limited" } as const;
  return describeFormat({ fourcc: input, ...size, colorimetry });
}
