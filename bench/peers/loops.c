// The loops that the library is compared with. Each makes `count` steps in one call, and returns 0 if all went well.
#include <linux/videodev2.h>
#include <poll.h>
#include <stdint.h>
#include <sys/ioctl.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

int output_turnaround(int descriptor, int count, unsigned bytes_used) {
  struct v4l2_buffer buffer = {.type = V4L2_BUF_TYPE_VIDEO_OUTPUT, .memory = V4L2_MEMORY_MMAP};
  int failed = 0;
  while (count--) {
    failed |= ioctl(descriptor, VIDIOC_DQBUF, &buffer);
    buffer.bytesused = bytes_used;
    buffer.flags = 0;
    buffer.timestamp = (struct timeval){0};
    failed |= ioctl(descriptor, VIDIOC_QBUF, &buffer);
  }
  return failed;
}

static int64_t now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1000000000LL + time.tv_nsec;
}

// Returns the nanoseconds for each step, or -1. The buffers must all be ready.
int capture_turnaround(int descriptor, int count) {
  struct v4l2_buffer buffer = {.type = V4L2_BUF_TYPE_VIDEO_CAPTURE, .memory = V4L2_MEMORY_MMAP};
  // The first step finds the caches cold, and is not counted.
  int64_t start = 0;
  for (int step = 0; step < count; step++) {
    if (ioctl(descriptor, VIDIOC_DQBUF, &buffer) || ioctl(descriptor, VIDIOC_QBUF, &buffer)) return -1;
    if (step == 0) start = now();
  }
  return (now() - start) / (count - 1);
}

static int64_t due;

int create_timer(void) { return timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC); }

void arm_timer(int timer, int microseconds) {
  due = now() + microseconds * 1000LL;
  struct itimerspec setting = {.it_value = {due / 1000000000, due % 1000000000}};
  timerfd_settime(timer, TFD_TIMER_ABSTIME, &setting, 0);
}

int nanoseconds_late(void) { return now() - due; }

int poll_timer(int timer) {
  poll(&(struct pollfd){.fd = timer, .events = POLLIN}, 1, -1);
  return nanoseconds_late();
}
