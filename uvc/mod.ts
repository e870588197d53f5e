/**
 * Any camera as a real USB webcam, through the kernel's own vhci-hcd and uvcvideo. See `plug`.
 *
 * @module
 */

export { plug, type PlugOptions, type Webcam } from "./plug.ts";
