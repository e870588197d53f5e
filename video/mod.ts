/**
 * Video files and streams.
 *
 * @module
 */

export {};
