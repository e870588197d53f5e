/**
 * A USB webcam in TypeScript, for the kernel's own uvcvideo driver.
 *
 * @module
 */

export {};
