export { QUEUE_REQUESTS } from "./ioctls/dispatch.ts";
