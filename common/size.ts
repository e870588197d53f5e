/** A size in pixels. */
export interface Size {
  /** Pixels across. */
  readonly width: number;
  /** Pixels down. */
  readonly height: number;
}

/** A format as messages name it, such as `"640x480 YUYV"`. */
export function shapeOf({ visible, fourcc }: { readonly visible: Size; readonly fourcc: string }): string {
  return `${visible.width}x${visible.height} ${fourcc}`;
}
