// The inputs and outputs that a driver declares.

/** An input or output that applications can select. Kernel: `struct v4l2_input`, `struct v4l2_output`. */
export interface ConnectorOptions {
  /** The name that people see. */
  readonly name: string;
  /** `V4L2_IN_CAP_*` or `V4L2_OUT_CAP_*` bits. */
  readonly capabilities?: number;
  /** Returns an input's `V4L2_IN_ST_*` bits, such as `NO_SIGNAL`. */
  status?(): number;
  /** Called when an application changes to this connector. Refuses by throwing `ErrnoError`. */
  select?(): void;
}

export const CONNECTOR_OPTIONS: readonly (keyof ConnectorOptions)[] = ["name", "capabilities", "status", "select"];
