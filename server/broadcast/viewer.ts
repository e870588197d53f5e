import type { Part } from "./part.ts";
import { Rate } from "./rate.ts";

/** A viewer's connection. It calls `viewer.drained` whenever it can take a chunk, and `viewer.leave` when it is gone. */
export interface Outlet {
  /** Whether `drained` also means that nothing refers to the last chunk any more. */
  readonly returnsChunks: boolean;
  /** Returns true if the whole chunk has left already, in which case no `drained` follows. */
  write(chunk: Uint8Array): boolean;
  close(): void;
}

/** The counts that a camera's viewers share. */
export interface SendTotals {
  sent: number;
  sentBytes: number;
  missed: number;
}

/** What a viewer needs of its audience. */
export interface ViewerOwner {
  readonly totals: SendTotals;
  /** Sends the viewer what it is due, now that it can take more. */
  catchUp(viewer: Viewer): void;
  remove(viewer: Viewer): void;
}

/** One client's stream. It has at most one picture under way, so a slow client queues none. */
export class Viewer {
  readonly id: string = Array.from({ length: 16 }, () => (Math.random() * 16 | 0).toString(16)).join("");
  /** The bits of `STYLE_FLAGS` that it asked for. */
  readonly style: number;
  /** The name that the client gave itself, to find its entry in `/state`. */
  readonly key: string;
  readonly rate: Rate = new Rate();
  /** Since when it has been unable to take a picture, by `performance.now()`, or `undefined` if it can. */
  busySince: number | undefined = performance.now();
  /** Whether the audience has a picture that it has not been sent. */
  behind = true;
  readonly #owner: ViewerOwner;
  #outlet: Outlet | undefined;
  #sending: Part | undefined;
  #gone = false;

  constructor(owner: ViewerOwner, style = 0, key = "0") {
    this.#owner = owner;
    this.style = style;
    this.key = key;
  }

  /** Whether it can take a picture now. */
  get ready(): boolean {
    return this.busySince === undefined && this.#outlet !== undefined;
  }

  connect(outlet: Outlet): void {
    if (this.#gone) outlet.close();
    else this.#outlet = outlet;
  }

  /** Sends a picture to a viewer that is ready. If the chunk belongs to a part, that is held until it has left. */
  send(chunk: Uint8Array, now: number, part?: Part): void {
    const { totals } = this.#owner;
    const outlet = this.#outlet!;
    this.rate.tick(now);
    totals.sent++;
    totals.sentBytes += chunk.length;
    this.busySince = now;
    this.#sending = part?.hold();
    if (outlet.write(chunk)) this.#finishSending();
  }

  readonly drained = (): void => {
    if (this.#gone) return;
    this.#finishSending();
    this.#owner.catchUp(this);
  };

  /** Notes that the other end went away. Repeatable. */
  readonly leave = (): void => {
    this.#gone = true;
    this.#outlet = this.#sending = undefined;
    this.#owner.remove(this);
  };

  /** Ends the stream from this side. */
  dismiss(): void {
    const outlet = this.#outlet;
    this.leave();
    outlet?.close();
  }

  /** Ends the stream if the client has taken nothing for `timeout` ms, unless that is 0. */
  dismissIfStalled(now: number, timeout: number): void {
    if (timeout > 0 && now - (this.busySince ?? now) > timeout) this.dismiss();
  }

  #finishSending(): void {
    if (this.#outlet?.returnsChunks) this.#sending?.release();
    this.#sending = this.busySince = undefined;
  }
}
