import * as abi from "../../ffi/abi/video.ts";
import { ENODEV, ENOENT, ENOTTY } from "../../ffi/errno.ts";
import type { Handle } from "../../ffi/handle.ts";
import type { DeviceFile } from "../device_file.ts";
import type { Task } from "../tasks.ts";

const MOST_WAITING = 1024;
const MOST_AT_ONCE = 256;

/** A file handle has one queue of events, so the subscription that empties it passes each event on to the others. */
const subscriptionsByHandle = new WeakMap<Handle, Set<Subscription>>();

/** One consumer's share of a node's events. It never waits: `POLLPRI` or `wake` says when to `take`. */
export class Subscription {
  readonly #file: DeviceFile;
  #handle: Handle;
  readonly #wake: (() => void) | undefined;
  readonly #peers: Set<Subscription>;
  readonly #topics = new Map<string, abi.v4l2_event_subscription>();
  readonly #waiting: abi.v4l2_event[] = [];
  #blank = new abi.v4l2_event();

  /** `wake` is called when another subscription has dequeued an event for this one. */
  constructor(file: DeviceFile, wake?: () => void) {
    this.#file = file;
    this.#handle = file.handle;
    this.#wake = wake;
    this.#peers = (subscriptionsByHandle.get(file.handle) ?? new Set()).add(this);
    subscriptionsByHandle.set(file.handle, this.#peers);
  }

  /** Swaps the handles of two files of one node. The subscriptions of `file` go on, and keep what they have not taken. */
  static *swapHandles(file: DeviceFile, other: DeviceFile): Task {
    const peers = subscriptionsByHandle.get(file.handle) ?? new Set();
    const listener = [...peers].find((peer) => !peer.empty);
    if (listener !== undefined) listener.#collect();
    [file.handle, other.handle] = [other.handle, file.handle];
    subscriptionsByHandle.set(file.handle, peers);
    for (const peer of peers) {
      peer.#handle = file.handle;
      peer.#wake?.();
    }
    const topics = new Map([...peers].flatMap((peer) => [...peer.#topics]));
    for (const request of topics.values()) yield* file.call(abi.VIDIOC_SUBSCRIBE_EVENT, request);
  }

  /** True if it is subscribed to nothing. */
  get empty(): boolean {
    return this.#topics.size === 0;
  }

  /** Subscribes to a `V4L2_EVENT_` type. Returns false if the driver does not send it. */
  *add(type: number, id = 0): Task<boolean> {
    // Events that are already queued came before this subscription, so they go to the others first.
    if (this.#isWanted(topicOf({ type, id }))) this.#collect();
    const flags = type === abi.V4L2_EVENT_CTRL ? abi.V4L2_EVENT_SUB_FL_ALLOW_FEEDBACK : 0;
    const request = Object.assign(new abi.v4l2_event_subscription(), { type, id, flags });
    if (!(yield* this.#file.ask(abi.VIDIOC_SUBSCRIBE_EVENT, request))) return false;
    this.#topics.set(topicOf({ type, id }), request);
    return true;
  }

  /** The oldest event, if any: from the driver too if it `mayAsk`. Throws `V4l2Error` once the device is gone. */
  take(mayAsk = true): abi.v4l2_event | undefined {
    if (this.#waiting.length === 0 && !this.empty && mayAsk) this.#collect();
    return this.#waiting.shift();
  }

  /** Unsubscribes from what no other subscription wants. Repeatable, and never throws. */
  *end(): Task {
    this.#peers.delete(this);
    const topics = [...this.#topics];
    this.#topics.clear();
    this.#waiting.length = 0;
    for (const [topic, request] of topics) {
      const isNeeded = this.#isWanted(topic) || this.#file.handle !== this.#handle;
      if (!isNeeded) yield* this.#file.attempt(abi.VIDIOC_UNSUBSCRIBE_EVENT, request);
    }
  }

  #isWanted(topic: string): boolean {
    return [...this.#peers].some((peer) => peer.#topics.has(topic));
  }

  #collect(): void {
    const file = this.#file;
    for (let left = MOST_AT_ONCE; left > 0; left--) {
      const event = this.#blank;
      const result = file.handle === this.#handle ? file.attemptNow(abi.VIDIOC_DQEVENT, event) : -ENODEV;
      if (result === -ENOENT || result === -ENOTTY) return;
      file.check(abi.VIDIOC_DQEVENT, result);
      this.#blank = new abi.v4l2_event();
      for (const peer of this.#peers) {
        if (!peer.#topics.has(topicOf(event))) continue;
        if (peer.#waiting.push(event) > MOST_WAITING) peer.#waiting.shift();
        if (peer !== this) peer.#wake?.();
      }
      if (event.pending === 0) return;
    }
  }
}

function topicOf({ type, id }: { type: number; id: number }): string {
  return `${type}:${id}`;
}
