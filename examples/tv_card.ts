// A capture card with a tuner, a composite socket and an HDMI socket. Each chip is a sub-device, and the bridge
// driver knows only their operations.
import { open } from "@vb2/v4l2";
import * as abi from "@vb2/v4l2/abi";
import { DriverDevice, EINVAL, FrameSource, Subdevice, type VideoNode } from "@vb2/v4l2/driver";

const [TELEVISION, COMPOSITE] = [0, 1];
/** V4L2 counts a television tuner's frequencies in steps of this many hertz. */
const TUNER_STEP = 62_500;
const [LOWEST, HIGHEST] = [44_000_000, 958_000_000];
/** The one station that is on the air. */
export const STATION = 471_250_000;

/** The state of the card's chips, which real drivers would keep in registers. */
export interface Chips {
  powered: boolean;
  tunerAwake: boolean;
  hertz: number;
  videoInput: number;
  audioInput: number;
  audioOn: boolean;
  standard: bigint;
  /** What the decoder sends to the bridge, such as `720x576 interlaced, 1/25 s`. */
  picture: string;
}

function addChips({ subdevices }: DriverDevice, chips: Chips): void {
  const hasSignal = (): boolean => chips.videoInput !== TELEVISION || chips.hertz === STATION;
  subdevices.register(
    new Subdevice({
      name: "tuner",
      tuner: {
        frequency: () => chips.hertz,
        setFrequency: (hertz) => Object.assign(chips, { hertz, tunerAwake: true }),
        standby: () => chips.tunerAwake = false,
      },
    }),
  );
  subdevices.register(
    new Subdevice({
      name: "video decoder",
      core: {
        reset: () => Object.assign(chips, { videoInput: TELEVISION, standard: BigInt(abi.V4L2_STD_PAL) }),
        setPower: (on) => chips.powered = on,
        // No category has an operation for the level of the picture.
        command: (name) => name === "level" ? (hasSignal() ? 180 : 16) : undefined,
      },
      video: {
        setRouting: (input) => chips.videoInput = input,
        setStandard: (standard) => chips.standard = standard,
        inputStatus: () => hasSignal() ? 0 : abi.V4L2_IN_ST_NO_SIGNAL,
      },
      pad: {
        setFormat: (_pad, { width, height, field = "none" }) => chips.picture = `${width}x${height} ${field}`,
        setInterval: (_pad, { numerator, denominator }) => chips.picture += `, ${numerator}/${denominator} s`,
      },
      // The decoder takes two frames to lock.
      sensor: { skipFrames: () => 2 },
    }),
  );
  subdevices.register(
    new Subdevice({
      name: "audio switch",
      audio: { setRouting: (input) => chips.audioInput = input, setStream: (on) => chips.audioOn = on },
    }),
  );
}

/** Plugs in the card. Applications open it as `virtual:tv`. */
export default function plugInTvCard(): { node: VideoNode; chips: Chips } {
  const device = new DriverDevice({ driver: "tv-card", card: "TV Card", version: "1.0.0" });
  const chips = { hertz: LOWEST, audioInput: TELEVISION } as Chips;
  addChips(device, chips);
  const { subdevices } = device;
  const [tuner, decoder] = [...subdevices].map(({ operations }) => operations);
  subdevices.callAll(({ core }) => core?.reset?.());

  const analogue = (name: string, input: number) => ({
    name,
    standards: [abi.V4L2_STD_PAL, abi.V4L2_STD_NTSC],
    status: () => decoder!.video!.inputStatus!(),
    select() {
      subdevices.callUntilError(({ video, audio }) => (video?.setRouting?.(input, 0), audio?.setRouting?.(input, 0)));
      if (input !== TELEVISION) tuner!.tuner!.standby!();
    },
    applyStandard: (id: number) => subdevices.callUntilError(({ video }) => video?.setStandard?.(BigInt(id))),
  });
  const setStream = (on: boolean): void =>
    subdevices.callUntilError(({ core, audio }) => (core?.setPower?.(on), audio?.setStream?.(on)));

  const source: FrameSource = new FrameSource(device, {
    name: "tv",
    capabilities: abi.V4L2_CAP_VIDEO_CAPTURE | abi.V4L2_CAP_TUNER | abi.V4L2_CAP_STREAMING | abi.V4L2_CAP_READWRITE,
    inputs: [
      { ...analogue("Television", TELEVISION), type: abi.V4L2_INPUT_TYPE_TUNER },
      analogue("Composite", COMPOSITE),
      { name: "HDMI", timings: ["1280x720p60", "1920x1080i50", "1920x1080p30"] },
    ],
    formats: [{
      fourcc: "GREY",
      sizes: { min: { width: 16, height: 16 }, max: { width: 1920, height: 1080 } },
      fields: ["interlaced", "alternate"],
      strideAlignment: 64,
    }],
    queue: {
      startStreaming() {
        const { format, interval } = source.port;
        subdevices.callUntilError(({ pad }) => (pad?.setFormat?.(0, format), pad?.setInterval?.(0, interval!)));
        setStream(true);
      },
      stopStreaming: () => setStream(false),
    },
    fill({ planes: [plane], sequence }) {
      plane.data.fill(decoder!.core!.command!("level") as number);
      return sequence < decoder!.sensor!.skipFrames!() ? "drop" : "done";
    },
    // The framework has no declarations for tuners.
    ioctls: {
      VIDIOC_G_TUNER(entry) {
        if (entry.index > 0) return -EINVAL;
        abi.writeString(entry.name, "Tuner");
        entry.type = abi.V4L2_TUNER_ANALOG_TV;
        [entry.rangelow, entry.rangehigh] = [LOWEST / TUNER_STEP, HIGHEST / TUNER_STEP];
        entry.signal = decoder!.video!.inputStatus!() === 0 ? 0xffff : 0;
        return 0;
      },
      VIDIOC_G_FREQUENCY(entry) {
        if (entry.tuner > 0) return -EINVAL;
        Object.assign(entry, { type: abi.V4L2_TUNER_ANALOG_TV, frequency: tuner!.tuner!.frequency!() / TUNER_STEP });
        return 0;
      },
      VIDIOC_S_FREQUENCY({ tuner: index, frequency }) {
        if (index > 0) return -EINVAL;
        tuner!.tuner!.setFrequency!(Math.min(Math.max(frequency * TUNER_STEP, LOWEST), HIGHEST));
        return 0;
      },
    },
  });
  return { node: source.node, chips };
}

if (import.meta.main) {
  using _driver = plugInTvCard().node.device;
  using card = await open("virtual:tv");
  for (const { name } of card.inputs.list()) {
    card.inputs.select(name);
    const { format, data } = await card.snapshot();
    console.log(`${name}: ${format.width}x${format.height}, level ${data[0]}`);
  }
}
