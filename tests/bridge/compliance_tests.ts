import { test } from "node:test";
import { openVirtual } from "../../driver/registry.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { startBridge } from "../../tools/bridge/bridge.ts";
import { assertEquals, assertMatch } from "../support/assert.ts";
import { EXCUSES, failuresIn, isOldRelease } from "./compliance.ts";
import { start } from "./support.ts";

/**
 * Adds the tests that run v4l2-compliance on a virtual device. Options: `exporter`, a device whose buffers serve the
 * DMABUF tests; `extra`, more arguments; `allowed`, the text of one more check that it may fail.
 */
export function testCompliance(name, options = {}) {
  test(`v4l2-compliance -s fails ${name} only where it fails the kernel's drivers`, async () => {
    const { failures, report } = await check(name, options);
    assertEquals(failures.filter(({ place }) => !(place in EXCUSES)), [], report);
  });

  if (!isOldRelease || options.allowed) return;
  test(`the checks behind the excused ones pass on ${name}`, async () => {
    const { failures, report } = await check((process) => asOfLinux516(name, process), options);
    assertEquals(failures, [], report);
  });
}

/**
 * The program's blocking-wait test gives its threads 100 and 250 ms. On a loaded machine they can be later, and it then
 * aborts or fails. Its request test likewise counts on a request and its buffer staying queued for a frame. A device that is
 * really at fault fails every run.
 */
function missedDeadline({ stdout, stderr }) {
  return stderr.includes("pure virtual method called")
    || /: !thread_\w+\.done$|MEDIA_REQUEST_IOC_REINIT.*!= EBUSY$|: !\(buf.g_flags\(\) & V4L2_BUF_FLAG_QUEUED\)$/m.test(
      stdout.toString(),
    );
}

async function check(device, { exporter, allowed, extra = [] }) {
  using bridge = await startBridge(exporter ? [device, exporter] : [device]);
  const command = ["v4l2-compliance", "--streaming=4", "--no-progress", ...extra];
  if (exporter) command.push("--expbuf-device", bridge.paths[1]);
  let run = await start(bridge, command).ended;
  for (let retries = 2; retries > 0 && missedDeadline(run); retries--) run = await start(bridge, command).ended;
  const report = run.stdout.toString();
  assertMatch(report, /^Total for .*: \d+, Succeeded/m, `${report}\n${run.stderr}`);
  const failures = failuresIn(report).filter(({ text }) => text !== allowed);
  const memories = ["MMAP", "USERPTR", ...exporter ? ["DMABUF"] : []];
  const untried = memories.filter((memory) =>
    !new RegExp(`test ${memory} \\(select.*\\): (OK|FAIL)$`, "m").test(report)
  );
  assertEquals(untried, [], report);
  return { failures, report };
}

/** The device, but for the two newer answers at which the old release gives a test up. */
async function asOfLinux516(name, process) {
  const handle = await openVirtual(name, process);
  const ioctl = handle.ioctl.bind(handle);
  handle.ioctl = (request, argument) => {
    const result = ioctl(request, argument);
    if (result === 0 && request === abi.VIDIOC_CREATE_BUFS) {
      new abi.v4l2_create_buffers(argument.bytes).max_num_buffers = 0;
    }
    if (result === 0 && request === abi.VIDIOC_ENUM_FMT) {
      const { description } = new abi.v4l2_fmtdesc(argument.bytes);
      abi.writeString(description, abi.readString(description).replace("Y/UV", "Y/CbCr").replace("Y/VU", "Y/CrCb"));
    }
    return result;
  };
  return handle;
}
