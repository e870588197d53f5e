// The program of an encoding thread.

import type { Field, Picture } from "../../image/mod.ts";
import type { Plan } from "./plan.ts";
import { type Lengths, Renderer, type Targets } from "./renderer.ts";

/** The plan, and the shared memory that frames and results lie in. */
export interface Setup {
  readonly plan: Plan;
  readonly input: Picture;
  readonly targets: Targets;
}

/** Asks for the frame in the setup's input to be rendered. */
export interface Order {
  /** Only where it differs from the last order's. */
  readonly setup: Setup | undefined;
  readonly stream: boolean;
  readonly snapshot: boolean;
  readonly raw: boolean;
  /** The length of a JPEG frame, or 0 for a raw one. */
  readonly length: number;
  readonly field: Field | undefined;
  /** When the frame was taken, by `Date.now()`. */
  readonly time: number;
}

/** The lengths of the results, or why there are none. */
export type Outcome = Lengths | string;

const scope = globalThis as unknown as {
  onmessage: (event: { data: Order }) => void;
  postMessage(outcome: Outcome): void;
};
let setup: Setup;
let renderer: Renderer;

scope.onmessage = ({ data: order }) => {
  if (order.setup !== undefined) renderer = new Renderer((setup = order.setup).plan);
  const { input, targets } = setup;
  const planes = order.length > 0
    ? [{ data: input.planes[0]!.data.subarray(0, order.length), stride: 0 }]
    : input.planes;
  try {
    const frame = { format: input.format, planes, field: order.field };
    scope.postMessage(renderer.render(frame, order, order.time, order.raw ? targets : { ...targets, raw: undefined }));
  } catch (error) {
    scope.postMessage(error instanceof Error ? error.message : String(error));
  }
};
