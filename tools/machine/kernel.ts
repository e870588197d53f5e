import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { basename, join } from "node:path";
import process from "node:process";
import { cached, digest } from "../cache.ts";
import { run, shell } from "../run.ts";
import { DebianArchive } from "./debian.ts";

/** An older series, such as Debian 12's own 6.1, for a run by hand. */
const OTHER_SERIES = process.env.VB2_V4L2_KERNEL ?? "";
const SERIES = OTHER_SERIES || "6.12";

/** Modules that the guest loads by name. What they depend on comes with them. */
const MODULES = [
  ...["virtio_pci", "virtio_console", "9pnet_virtio", "9p", "overlay"],
  ...["vivid", "vim2m", "vicodec", "vimc", "v4l2loopback"],
  ...["vhci_hcd", "uvcvideo"],
];

/** What Debian leaves unbuilt, in one Kbuild file so that the drivers find the symbols of mem2mem. */
const KBUILD = `
ccflags-y += ${SERIES === "6.1" ? "" : "-Dstrlcpy=strscpy"}
obj-m += v4l2-mem2mem.o vim2m.o v4l2loopback.o vicodec/ vimc/
`;

/**
 * A directory with `vmlinuz`, `busybox` and `modules/`, prepared on first use. Beside each wanted module,
 * `NAME.needs` lists the modules to load before it.
 */
export function kernelDirectory(): string {
  return cached(`kernel${OTHER_SERIES}-${digest(MODULES.join(), KBUILD)}`, (directory) => {
    console.error("Preparing the kernel test machine. This takes a minute or two, once.");
    const root = join(directory, "unpacked");
    const archive = new DebianArchive(root);
    const { image, headers, commonHeaders, kbuild } = archive.kernelPackages(SERIES);
    archive.unpack([
      `linux-source-${SERIES}`,
      image,
      headers,
      commonHeaders,
      kbuild,
      "v4l2loopback-dkms",
      "busybox-static",
    ]);
    buildMissingDrivers(root, headers);
    shell(`cp boot/vmlinuz-* ../vmlinuz; cp "$(find . -path '*/bin/busybox' -type f)" ..`, [], { cwd: root });
    collectModules(root, join(directory, "modules"));
    rmSync(root, { recursive: true });
  });
}

function buildMissingDrivers(root: string, headers: string): void {
  const build = join(root, "build");
  mkdirSync(build);
  shell(
    `xz -dcT0 ../usr/src/linux-source-*.tar.xz | tar -x --wildcards --transform 's,.*/drivers/media/[^/]*/,,' \
       '*/drivers/media/v4l2-core/v4l2-mem2mem.c' '*/drivers/media/test-drivers/'{vim2m.c,vicodec,vimc}
     cp ../usr/src/v4l2loopback-*/*.[ch] .
     sed -i 's, /usr/src/, '"$1"'/usr/src/,' "$1/usr/src/$2/Makefile"`,
    [root, headers],
    { cwd: build },
  );
  writeFileSync(join(build, "Kbuild"), KBUILD);
  run("make", [
    `-j${availableParallelism()}`,
    `--directory=${join(root, "usr/src", headers)}`,
    `M=${build}`,
    "CC=gcc",
    "CONFIG_DEBUG_INFO_BTF_MODULES=",
    "CONFIG_VIDEO_VICODEC=m",
    "CONFIG_VIDEO_VIMC=m",
    "modules",
  ]);
}

function collectModules(root: string, target: string): void {
  mkdirSync(target);
  const paths = new Map<string, string>();
  for (const path of readdirSync(root, { recursive: true, encoding: "utf8" })) {
    const name = /^(.*)\.ko(\.xz)?$/.exec(basename(path))?.[1]?.replaceAll("-", "_");
    if (name && (!paths.has(name) || path.startsWith("build/"))) paths.set(name, join(root, path));
  }
  const builtIn = shell("find . -name modules.builtin -exec cat {} +", [], { cwd: root }).replaceAll("-", "_");

  /** Copies a module and returns it last, after all that it needs. */
  function collect(name: string): string[] {
    const path = paths.get(name);
    if (!path && builtIn.includes(`/${name}.ko`)) return [];
    if (!path) throw new Error(`The kernel package has no module ${name}`);
    const file = join(target, `${name}.ko`);
    if (path.endsWith(".xz")) shell(`xz -dc "$1" > "$2"`, [path, file]);
    else if (path.startsWith(join(root, "build"))) run("strip", ["--strip-debug", "-o", file, path]);
    else copyFileSync(path, file);
    const needs = /\0depends=([^\0]+)/.exec(readFileSync(file, "latin1"))?.[1]?.replaceAll("-", "_").split(",") ?? [];
    return [...new Set(needs.flatMap(collect)), name];
  }

  for (const name of MODULES) {
    writeFileSync(join(target, `${name}.needs`), `${collect(name).slice(0, -1).join(" ")}\n`);
  }
}
