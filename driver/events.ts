// Kernel: v4l2-event.c.

import { v4l2_event, V4L2_EVENT_CTRL, V4L2_EVENT_SOURCE_CHANGE } from "../ffi/abi/video.ts";
import { monotonicMicroseconds } from "../ffi/clock.ts";

/** An event's payload: up to 64 bytes, or the number that most events consist of. */
export type EventPayload = number | Uint8Array;

/** A type and id of event that a file has subscribed to. Kernel: `struct v4l2_subscribed_event`. */
export interface Subscription {
  readonly type: number;
  readonly id: number;
  /** How many events are kept. When one more arrives, the oldest is dropped. */
  readonly depth: number;
  /** Called when the subscription ends. */
  readonly end?: () => void;
}

/** One open file's subscriptions, and the events that wait to be dequeued. */
export class EventQueue {
  readonly #node: { subscriptions: number };
  readonly #onPending: () => void;
  #subscriptions: Subscription[] = [];
  #pending: v4l2_event[] = [];
  #sequence = 0;

  constructor(node: { subscriptions: number }, onPending: () => void) {
    this.#node = node;
    this.#onPending = onPending;
  }

  /** Kernel: `v4l2_event_pending`. */
  get pending(): number {
    return this.#pending.length;
  }

  find(type: number, id: number): Subscription | undefined {
    const subscriptions = this.#subscriptions;
    for (let i = 0; i < subscriptions.length; i++) {
      if (subscriptions[i]!.type === type && subscriptions[i]!.id === id) return subscriptions[i];
    }
    return undefined;
  }

  subscribe(subscription: Subscription): void {
    this.#subscriptions.push(subscription);
    this.#node.subscriptions++;
  }

  /** Also discards the subscription's pending events. Kernel: `v4l2_event_unsubscribe`. */
  unsubscribe(type: number, id: number): void {
    const ended = this.find(type, id);
    this.#subscriptions = this.#subscriptions.filter((other) => other !== ended);
    this.#pending = this.#pending.filter((event) => event.type !== type || event.id !== id);
    if (ended !== undefined) this.#node.subscriptions--;
    ended?.end?.();
  }

  unsubscribeAll(): void {
    for (const { type, id } of this.#subscriptions) this.unsubscribe(type, id);
  }

  /** Kernel: `v4l2_event_dequeue`. */
  shift(): v4l2_event | undefined {
    const event = this.#pending.shift();
    if (event !== undefined) event.pending = this.#pending.length;
    return event;
  }

  /** Kernel: `__v4l2_event_queue_fh`. */
  push(type: number, payload: EventPayload, id: number): void {
    const depth = this.find(type, id)?.depth;
    if (depth === undefined) return;
    const event = Object.assign(new v4l2_event(), { type, id, sequence: this.#sequence++ });
    if (typeof payload === "number") event.u.view.setUint32(0, payload, true);
    else event.u.bytes.set(payload);
    const now = monotonicMicroseconds();
    event.timestamp.tv_sec = Math.floor(now / 1e6);
    event.timestamp.tv_nsec = Math.floor((now % 1e6) * 1000);
    this.#pending.push(event);

    const alike = this.#pending.filter((other) => other.type === type && other.id === id);
    if (alike.length > depth) {
      const [dropped, next] = alike as [v4l2_event, v4l2_event];
      this.#pending.splice(this.#pending.indexOf(dropped), 1);
      // Both types begin with a mask of what changed, so the dropped event's mask is merged into the next.
      if (type === V4L2_EVENT_CTRL || type === V4L2_EVENT_SOURCE_CHANGE) next.u.ctrl.changes |= dropped.u.ctrl.changes;
    }
    this.#onPending();
  }
}
