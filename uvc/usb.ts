// Where a USB function meets the transport that carries it.

/** The eight bytes that start a control transfer. */
export interface Setup {
  /** `bmRequestType`: direction, kind and recipient. */
  readonly type: number;
  /** `bRequest`. */
  readonly request: number;
  /** `wValue`. */
  readonly value: number;
  /** `wIndex`. */
  readonly index: number;
  /** `wLength`. */
  readonly length: number;
}

/** A USB device with a control endpoint and one endpoint that sends data to the host. */
export interface UsbDevice {
  /** Answers one control transfer, with bytes if the host asked for some. A rejection stalls the transfer. */
  control(setup: Setup, data: Uint8Array): Promise<Uint8Array | void>;
  /** True if `read` has something to give. */
  readonly readable: boolean;
  /** Fills one bulk transfer or isochronous packet, and returns the byte count. */
  read(target: Uint8Array): number;
  /** Set by the transport, for the device to call when it turns readable. */
  onReadable: () => void;
}

/** The number of the endpoint that `UsbDevice.read` serves. */
export const DATA_ENDPOINT = 1;

/** A number as `size` little-endian bytes, in two's complement if it is negative. */
export function littleEndian(value: number, size: number): number[] {
  return Array.from({ length: size }, (_, index) => Math.floor(value / 256 ** index) & 0xff);
}
