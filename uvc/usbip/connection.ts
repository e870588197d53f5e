import { EAGAIN, ECONNRESET, ENODEV, EPIPE, ErrnoError } from "../../ffi/errno.ts";
import { POLLIN, POLLOUT } from "../../ffi/handle.ts";
import { closeDescriptor } from "../../ffi/memfd.ts";
import { receive, send } from "../../ffi/socket_pair.ts";
import { DescriptorWatch } from "../../ffi/waiter.ts";
import { DATA_ENDPOINT, type UsbDevice } from "../usb.ts";
import {
  HEADER_SIZE,
  MOST_COMMAND_BYTES,
  PACKET_SIZE,
  parseCommand,
  type Unlink,
  type Urb,
  writePackets,
  writeReply,
} from "./protocol.ts";

/** Serves one USB device to the host at the other end of a socket, from the event loop. */
export class Connection {
  /** Resolves when the connection has ended: with nothing after `close`, and otherwise with the reason. */
  readonly ended: Promise<Error | undefined>;
  readonly #resolve: (reason: Error | undefined) => void;
  readonly #socket: number;
  readonly #device: UsbDevice;
  readonly #watch: DescriptorWatch;
  readonly #input = new Uint8Array(MOST_COMMAND_BYTES);
  #inputEnd = 0;
  #output = new Uint8Array(0x10000);
  #outputEnd = 0;
  /** Control transfers go one at a time, as on a real bus. The first is being answered. */
  readonly #controls: Urb[] = [];
  readonly #reads: Urb[] = [];
  #cancelWait: (() => void) | undefined;
  #awaitedEvents = 0;
  #closed = false;

  /** Takes over `socket`. An open connection keeps the process alive. */
  constructor(socket: number, device: UsbDevice) {
    const { promise, resolve } = Promise.withResolvers<Error | undefined>();
    this.ended = promise;
    this.#resolve = resolve;
    this.#socket = socket;
    this.#device = device;
    this.#watch = new DescriptorWatch(socket);
    device.onReadable = () => this.#flush();
    this.#flush();
  }

  /** Whether the connection has ended. */
  get closed(): boolean {
    return this.#closed;
  }

  /** Ends one waiting read with no data, which shows the host that the device is alive. */
  beat(): void {
    const urb = this.#device.readable ? undefined : this.#reads.shift();
    if (urb !== undefined) this.#answerRead(urb);
    this.#flush();
  }

  /** Hangs up, which the host takes as an unplug. Repeatable. */
  close(reason?: Error): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#cancelWait?.();
    this.#watch.close();
    closeDescriptor(this.#socket);
    this.#controls.length = this.#reads.length = 0;
    this.#resolve(reason);
  }

  readonly #onReady = (): void => {
    this.#awaitedEvents = 0;
    try {
      this.#receive();
      this.#flush();
    } catch (error) {
      this.close(error as Error);
    }
  };

  #receive(): void {
    const count = receive(this.#socket, this.#input.subarray(this.#inputEnd));
    if (count === -EAGAIN) return;
    if (count <= 0) return this.#hostLeft();
    const end = this.#inputEnd + count;
    let start = 0;
    for (let parsed; (parsed = parseCommand(this.#input.subarray(start, end))); start += parsed.size) {
      if (parsed.command.kind === "unlink") this.#unlink(parsed.command);
      else this.#submit(parsed.command);
    }
    this.#input.copyWithin(0, start, end);
    this.#inputEnd = end - start;
  }

  #submit(urb: Urb): void {
    if (urb.endpoint === 0 && urb.packets.length === 0) {
      if (this.#controls.push(urb) === 1) this.#startControl();
    } else if (urb.endpoint === DATA_ENDPOINT && urb.inward) this.#reads.push(urb);
    else this.#reply(urb, -EPIPE);
  }

  #unlink(unlink: Unlink): void {
    const isTarget = ({ sequence }: Urb): boolean => sequence === unlink.target;
    const queue = this.#controls.some(isTarget) ? this.#controls : this.#reads;
    const index = queue.findIndex(isTarget);
    if (index >= 0) queue.splice(index, 1);
    this.#reply(unlink, index >= 0 ? -ECONNRESET : 0);
    if (queue === this.#controls && index === 0) this.#startControl();
  }

  #startControl(): void {
    const urb = this.#controls[0];
    if (urb === undefined) return;
    const finish = (status: number, answer: Uint8Array | void): void => {
      // The host has given up on a transfer that is no longer first.
      if (this.#controls[0] !== urb) return;
      this.#controls.shift();
      this.#reply(urb, status, urb.inward ? answer?.subarray(0, urb.length) : undefined);
      this.#startControl();
      this.#flush();
    };
    this.#device.control(urb.setup, urb.data).then((answer) => finish(0, answer), () => finish(-EPIPE));
  }

  #reply(command: Urb | Unlink, status: number, data: Uint8Array = new Uint8Array(0)): void {
    const packets = command.kind === "submit" ? command.packets : [];
    const taken = command.kind === "submit" && status === 0 ? command.data.length : 0;
    const size = HEADER_SIZE + data.length + packets.length * PACKET_SIZE;
    const room = this.#reserve(size);
    writeReply(room, command, status, data.length + taken);
    room.set(data, HEADER_SIZE);
    writePackets(room.subarray(HEADER_SIZE + data.length), packets, []);
    this.#outputEnd += size;
  }

  #answerRead(urb: Urb): void {
    const { packets } = urb;
    const room = this.#reserve(HEADER_SIZE + urb.length + packets.length * PACKET_SIZE);
    const actuals: number[] = [];
    let end = HEADER_SIZE;
    for (const { length } of packets.length > 0 ? packets : [urb]) {
      if (!this.#device.readable) break;
      const actual = this.#device.read(room.subarray(end, end + length));
      actuals.push(actual);
      end += actual;
    }
    writeReply(room, urb, 0, end - HEADER_SIZE);
    writePackets(room.subarray(end), packets, actuals);
    this.#outputEnd += end + packets.length * PACKET_SIZE;
  }

  #reserve(size: number): Uint8Array {
    if (this.#outputEnd + size > this.#output.length) {
      const larger = new Uint8Array(2 * (this.#outputEnd + size));
      larger.set(this.#output.subarray(0, this.#outputEnd));
      this.#output = larger;
    }
    return this.#output.subarray(this.#outputEnd);
  }

  /** Answers the reads that the device has data for, sends what the socket takes, and waits for more to do. */
  #flush(): void {
    if (this.#closed) return;
    while (this.#reads.length > 0 && this.#device.readable) this.#answerRead(this.#reads.shift() as Urb);
    const sent = this.#outputEnd > 0 ? send(this.#socket, this.#output.subarray(0, this.#outputEnd)) : 0;
    if (sent < 0 && sent !== -EAGAIN) return this.#hostLeft();
    if (sent > 0) {
      this.#output.copyWithin(0, sent, this.#outputEnd);
      this.#outputEnd -= sent;
    }
    const events = this.#outputEnd > 0 ? POLLIN | POLLOUT : POLLIN;
    if (events === this.#awaitedEvents) return;
    this.#cancelWait?.();
    this.#awaitedEvents = events;
    this.#cancelWait = this.#watch.wait(events, this.#onReady);
  }

  #hostLeft(): void {
    this.close(new ErrnoError(ENODEV, "the kernel unplugged the webcam. It does so when this thread stops answering"));
  }
}
