import { listDevices, type ListedDevice, open } from "../../mod.ts";
import { type Command, defineCommand } from "../command.ts";
import { indent, table } from "../terminal/layout.ts";
import { note, print, printJson } from "../terminal/print.ts";

const BUILT_IN = ["camera", "loopback", "scaler", "encoder", "decoder"];

export const command: Command = defineCommand({
  usage: "[options]",
  description: "Lists every video node, with its USB identity and the paths that stay the same when it is replugged. "
    + "Other commands use the first camera when no device is named.",
  examples: ["v4l2 list", "v4l2 list --virtual", "v4l2 list --json | jq -r '.[] | select(.camera).path'"],
  flags: { virtual: { help: "List the built-in virtual devices too" } },
  mostOperands: 0,
  stopsAtOnce: true,
  async run({ flags }) {
    // A built-in device exists from when it is first opened.
    for (const name of flags.virtual ? BUILT_IN : []) (await open(`virtual:${name}`)).close();
    const devices = await listDevices({ virtual: flags.virtual ?? flags.driver !== undefined });
    if (flags.json) return printJson(devices);
    if (devices.length === 0) return note("There are no video devices. To work without one, try v4l2 list --virtual.");
    const [heading, ...lines] = table([["DEVICE", "KIND", "NAME", "DRIVER", "BUS"], ...devices.map(row)]);
    await print([heading!, ...devices.flatMap((device, index) => [lines[index]!, ...indent(remarks(device))])]);
  },
});

function row({ path, camera, kind, card, driver, busInfo, error }: ListedDevice): string[] {
  return [path, error ? "unknown" : camera ? "camera" : kind, card, driver, busInfo];
}

function remarks({ stablePaths, usb, error }: ListedDevice): string[] {
  const hex = (id: number): string => id.toString(16).padStart(4, "0");
  const identity = usb
    && [
      `USB ${hex(usb.vendorId)}:${hex(usb.productId)}`,
      usb.manufacturer,
      usb.product,
      usb.serial && `(serial ${usb.serial})`,
    ];
  return [...stablePaths, identity?.filter(Boolean).join(" "), error?.message].filter((line) => line !== undefined);
}
