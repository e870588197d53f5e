// What the tests and benchmarks need from the system. Plain JavaScript, because Node reads it before Bun is there.
import { existsSync, readdirSync } from "node:fs";
import process from "node:process";

/**
 * @typedef {object} Requirement
 * @property {string} name The Debian package.
 * @property {() => boolean} present
 * @property {RegExp} [usedBy] Matches the source of a test that cannot run without it.
 * @property {boolean} [machine] The kernel test machine needs it.
 */

const DPKG_LISTS = "/var/lib/dpkg/info";

/** Where Debian puts programs such as nginx, which a user's PATH may lack. */
export const systemPath = `${process.env.PATH}:/usr/sbin:/sbin`;

/** @param {string} name */
export const hasProgram = (name) => systemPath.split(":").some((directory) => existsSync(`${directory}/${name}`));

/** @param {string} name */
const hasLibrary = (name) =>
  [".", ...readdirSync("/usr/lib").filter((entry) => entry.includes("-linux-"))]
    .some((directory) => existsSync(`/usr/lib/${directory}/${name}`));

/**
 * For a package whose files move from release to release.
 * @param {string} name
 */
const hasPackage = (name) =>
  existsSync(DPKG_LISTS) && readdirSync(DPKG_LISTS).some((file) => file.replace(/(:\w+)?\.list$/, "") === name);

const COMPILES = /\bgcc\b|"cc"/;

/** @type {Requirement[]} */
const REQUIREMENTS = [
  { name: "qemu-system-x86", present: () => hasProgram("qemu-system-x86_64"), machine: true },
  { name: "make", present: () => hasProgram("make"), machine: true },
  { name: "xz-utils", present: () => hasProgram("xz"), machine: true },
  { name: "libelf-dev", present: () => hasLibrary("libelf.so.1"), machine: true },
  { name: "gcc", present: () => hasProgram("gcc"), usedBy: COMPILES, machine: true },
  { name: "libc6-dev", present: () => existsSync("/usr/include/stdio.h"), usedBy: COMPILES },
  { name: "git", present: () => hasProgram("git"), usedBy: /\bgit\b/ },
  { name: "strace", present: () => hasProgram("strace"), usedBy: /\bstrace\b/ },
  { name: "llvm", present: () => hasProgram("llvm-mc"), usedBy: /\bllvm-mc\b/ },
  { name: "ffmpeg", present: () => hasProgram("ffmpeg"), usedBy: /\bff(mpeg|probe)\b/ },
  { name: "v4l-utils", present: () => hasProgram("v4l2-ctl"), usedBy: /\b(v4l2-ctl|v4l2-compliance|media-ctl)\b/ },
  { name: "libcamera-tools", present: () => hasProgram("libcamerify"), usedBy: /\blibcamerify"/ },
  { name: "libcamera-v4l2", present: () => hasPackage("libcamera-v4l2"), usedBy: /\blibcamerify"/ },
  { name: "libcamera-ipa", present: () => hasPackage("libcamera-ipa"), usedBy: /\blibcamerify"/ },
  { name: "ustreamer", present: () => hasProgram("ustreamer"), usedBy: /"ustreamer"/ },
  { name: "nginx", present: () => hasProgram("nginx"), usedBy: /\bnginx"/ },
  { name: "chromium", present: () => hasProgram("chromium"), usedBy: /\bplaywright-core\b/ },
  { name: "libyuv-dev", present: () => existsSync("/usr/include/libyuv.h"), usedBy: /libyuv|allowNativeLibraries/ },
  {
    name: "libturbojpeg0-dev",
    present: () => existsSync("/usr/include/turbojpeg.h"),
    usedBy: /turbojpeg|allowNativeLibraries/,
  },
];

/** @returns {Requirement[]} */
export function missingRequirements() {
  return REQUIREMENTS.filter((requirement) => !requirement.present());
}

/** @param {Requirement[]} requirements */
export function installCommand(requirements) {
  return `sudo apt-get install --no-install-recommends ${requirements.map(({ name }) => name).join(" ")}`;
}
