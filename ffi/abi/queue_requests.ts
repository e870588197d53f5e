import * as requests from "./generated/requests.ts";

/** The requests that work on a buffer queue. */
export const QUEUE_REQUESTS: readonly number[] = [
  requests.VIDIOC_REQBUFS,
  requests.VIDIOC_CREATE_BUFS,
  requests.VIDIOC_REMOVE_BUFS,
  requests.VIDIOC_QUERYBUF,
  requests.VIDIOC_PREPARE_BUF,
  requests.VIDIOC_QBUF,
  requests.VIDIOC_DQBUF,
  requests.VIDIOC_EXPBUF,
  requests.VIDIOC_STREAMON,
  requests.VIDIOC_STREAMOFF,
];
